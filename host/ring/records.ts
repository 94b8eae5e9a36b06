import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { asBuffer, copy, copyOut, decodeText, encodeText } from "../protocol/bytes.js";
import { Answer, Envelope, type Kind } from "../protocol/envelope.js";
import { ERROR_CODES } from "../protocol/errors.js";
import type { RingReader } from "./reader.js";
import { FULL, type RingWriter } from "./writer.js";

/** A larger body travels on the link's port, and its record keeps its place in the order. */
export const MAX_INLINE_BYTES = 32 * 1024;

// Record types 1 to 3 are the kinds of envelope.
const ANSWER = 4;
const NAME = 5;
const REPORT = 6;

// Byte offsets in a record. Every type has the fields up to COMMON_BYTES.
const TYPE = 4;
/** An envelope's `patient` flag, or 1 + the index of an answer's error code. */
const DETAIL = 5;
const HEADERS_LENGTH = 6;
/** The call's id, or the id that a name record defines. */
const CALL = 8;
const BODY_LENGTH = 16;
const COMMON_BYTES = 24;

const DEADLINE = 24;
const SEAT = 32;
const SENDER_ID = 36;
const CID_HIGH = 40;
const CID_LOW = 44;
const TARGET = 48;
const COMMAND = 50;
const SENDER = 52;
const CHAIN_LENGTH = 54;
const CHAIN = 56;
// The body follows the chain, and the headers follow the body.

const NO_BODY = -1;
const MAX_NAMES = 16_384;

/** What the far end of a link sends. */
export interface RecordSink {
  envelope(envelope: Envelope): void;
  answer(call: number, answer: Answer): void;
  report(json: string): void;
}

/**
 * Writes records. Each method returns false, having sent nothing, if the ring is full.
 * A path or command crosses once as text, and from then on as a 16-bit id.
 */
export class RecordWriter {
  private readonly names = new Map<string, number>();

  constructor(
    private readonly ring: RingWriter,
    private readonly port: MessagePort,
  ) {}

  /** `owned` says that nothing else uses the body, so a large one can be handed over uncopied. */
  envelope(envelope: Envelope, owned: boolean): boolean {
    if (this.names.size > MAX_NAMES - 3) this.names.clear();
    const target = this.name(envelope.target);
    const command = this.name(envelope.command);
    const sender = this.name(envelope.sender);
    if (target === FULL || command === FULL || sender === FULL) return false;
    const { chain, kind, call, body, headers } = envelope;
    const at = this.record(kind, envelope.patient ? 1 : 0, call, CHAIN + 4 * chain.length, body, headers, owned);
    if (at === FULL) return false;
    const { view } = this.ring;
    view.setInt32(at + SEAT, envelope.seat, true);
    view.setInt32(at + SENDER_ID, envelope.senderId, true);
    view.setInt32(at + CID_HIGH, envelope.cidHigh, true);
    view.setInt32(at + CID_LOW, envelope.cidLow, true);
    view.setFloat64(at + DEADLINE, envelope.deadline, true);
    view.setUint16(at + TARGET, target, true);
    view.setUint16(at + COMMAND, command, true);
    view.setUint16(at + SENDER, sender, true);
    view.setUint16(at + CHAIN_LENGTH, chain.length, true);
    for (let index = 0; index < chain.length; index++) view.setInt32(at + CHAIN + 4 * index, chain[index], true);
    return true;
  }

  answer(call: number, { error, body, headers }: Answer, owned: boolean): boolean {
    const detail = error ? 1 + ERROR_CODES.indexOf(error.code) : 0;
    const content = error ? encodeText(error.message) : body;
    return this.record(ANSWER, detail, call, COMMON_BYTES, content, headers, owned) !== FULL;
  }

  report(json: string): boolean {
    return this.record(REPORT, 0, 0, COMMON_BYTES, encodeText(json), null, true) !== FULL;
  }

  private name(text: string): number {
    const known = this.names.get(text);
    if (known !== undefined) return known;
    const id = this.names.size;
    if (this.record(NAME, 0, id, COMMON_BYTES, encodeText(text), null, true) === FULL) return FULL;
    this.names.set(text, id);
    return id;
  }

  private record(
    type: number,
    detail: number,
    call: number,
    fixedBytes: number,
    body: Uint8Array | null,
    headers: Uint8Array | null,
    owned: boolean,
  ): number {
    const bodyLength = body === null ? NO_BODY : body.length;
    const inline = inlineBytes(bodyLength);
    const headersLength = headers === null ? 0 : headers.length;
    const at = this.ring.claim(fixedBytes + inline + headersLength);
    if (at === FULL) return FULL;
    const { view, bytes } = this.ring;
    view.setUint8(at + TYPE, type);
    view.setUint8(at + DETAIL, detail);
    view.setUint16(at + HEADERS_LENGTH, headersLength, true);
    view.setFloat64(at + CALL, call, true);
    view.setInt32(at + BODY_LENGTH, bodyLength, true);
    if (headers !== null && headersLength > 0) bytes.set(headers, at + fixedBytes + inline);
    if (body === null || bodyLength === 0) return at;
    if (inline > 0) {
      bytes.set(body, at + fixedBytes);
    } else {
      const parcel = (owned && body.length === body.buffer.byteLength ? body : copy(body)).buffer as ArrayBuffer;
      this.port.postMessage(parcel, [parcel]);
    }
    return at;
  }
}

export class RecordReader {
  private readonly names: string[] = [];

  constructor(
    private readonly ring: RingReader,
    private readonly port: MessagePort,
    private readonly sink: RecordSink,
  ) {}

  /** Passes the record at offset `at` to the sink, as values that outlive the record. */
  read(at: number): void {
    const { view, bytes } = this.ring;
    const type = view.getUint8(at + TYPE);
    const detail = view.getUint8(at + DETAIL);
    const call = view.getFloat64(at + CALL, true);
    const bodyLength = view.getInt32(at + BODY_LENGTH, true);
    const headersLength = view.getUint16(at + HEADERS_LENGTH, true);
    const chainLength = type < ANSWER ? view.getUint16(at + CHAIN_LENGTH, true) : 0;
    const bodyAt = at + (type < ANSWER ? CHAIN + 4 * chainLength : COMMON_BYTES);
    const inline = inlineBytes(bodyLength);
    const isKnown = type > 0 && type <= REPORT && detail <= ERROR_CODES.length;
    if (!isKnown || bodyAt + inline + headersLength !== at + view.getInt32(at, true)) {
      throw new RangeError(`the ring is corrupt: the record at offset ${at} does not add up`);
    }
    if (type === NAME) {
      this.names[call & (MAX_NAMES - 1)] = asBuffer(bytes).toString("utf8", bodyAt, bodyAt + inline);
      return;
    }
    const body = bodyLength > MAX_INLINE_BYTES ? this.parcel() : copyOut(view, bytes, bodyAt, inline);
    const headers = copyOut(view, bytes, bodyAt + inline, headersLength);
    if (type === REPORT) {
      this.sink.report(decodeText(body));
    } else if (type === ANSWER) {
      const error = detail === 0 ? null : { code: ERROR_CODES[detail - 1], message: decodeText(body) };
      this.sink.answer(call, new Answer(error, error || bodyLength === NO_BODY ? null : body, headers));
    } else {
      const envelope = new Envelope(this.name(at + TARGET), this.name(at + COMMAND), body, headers);
      envelope.kind = type as Kind;
      envelope.patient = detail === 1;
      envelope.call = call;
      envelope.seat = view.getInt32(at + SEAT, true);
      envelope.senderId = view.getInt32(at + SENDER_ID, true);
      envelope.sender = this.name(at + SENDER);
      envelope.cidHigh = view.getInt32(at + CID_HIGH, true);
      envelope.cidLow = view.getInt32(at + CID_LOW, true);
      envelope.deadline = view.getFloat64(at + DEADLINE, true);
      if (chainLength > 0) envelope.chain = readChain(view, at + CHAIN, chainLength);
      this.sink.envelope(envelope);
    }
  }

  private name(idAt: number): string {
    const name = this.names[this.ring.view.getUint16(idAt, true)];
    if (name === undefined) throw new RangeError("the ring is corrupt: a record uses a name that was never sent");
    return name;
  }

  /** The writer posted the body before it published the record, so it is there. */
  private parcel(): Uint8Array {
    const received = receiveMessageOnPort(this.port);
    if (!received) throw new RangeError("the ring is corrupt: a record's body is not on its port");
    return new Uint8Array(received.message);
  }
}

function inlineBytes(bodyLength: number): number {
  return bodyLength < 0 || bodyLength > MAX_INLINE_BYTES ? 0 : bodyLength;
}

function readChain(view: DataView, at: number, length: number): number[] {
  const chain: number[] = [];
  for (let index = 0; index < length; index++) chain.push(view.getInt32(at + 4 * index, true));
  return chain;
}
