// What passes between two hosts. Numbers are little-endian. Paths and commands travel only here,
// never in a subject, and every reader checks what it reads.

import { asBuffer, copy, decodeText, encodeText, NO_BYTES } from "../protocol/bytes.js";
import { Answer, Envelope, Kind } from "../protocol/envelope.js";
import { ERROR_CODES } from "../protocol/errors.js";
import { packedLength } from "../protocol/headers.js";
import { LIMIT_RANGES, MAX_CALL_DEPTH, MEBIBYTE } from "../protocol/limits.js";
import { checkCommand } from "../protocol/path.js";

/** Hosts join only those of the same version. It covers segments, records, notes and heartbeats. */
export const WIRE_VERSION = 1;
export const LENGTH_BYTES = 4;
export const MAX_BODY_BYTES = LIMIT_RANGES.messageMb.max * MEBIBYTE;
export const MAX_RECORD_BYTES = MAX_BODY_BYTES + MEBIBYTE;
const MAX_NOTE_BYTES = 16 * MEBIBYTE;
const MAX_EPOCH = 2 ** 48;

export class Malformed extends Error {}

// A segment's head: version u8, flags u8, the sender's id as 16 digits, then epoch, offset and received, each f64.
export const SEGMENT_HEAD_BYTES = 42;

export const Flag = {
  /** Say what you have received. */
  probe: 1,
  /** Send again all that follows what I have received. */
  gap: 2,
} as const;

export interface Segment {
  readonly from: string;
  readonly flags: number;
  /** The session that it belongs to. */
  readonly epoch: number;
  /** How many bytes came before `data`, and how many the sender has had from the other side. */
  readonly offset: number;
  readonly received: number;
  readonly data: Buffer;
}

export function writeSegmentHead(segment: Buffer, head: Omit<Segment, "data">): void {
  segment[0] = WIRE_VERSION;
  segment[1] = head.flags;
  segment.write(head.from, 2, "latin1");
  segment.writeDoubleLE(head.epoch, 18);
  segment.writeDoubleLE(head.offset, 26);
  segment.writeDoubleLE(head.received, 34);
}

/** Null if it is not one. */
export function readSegment(payload: Uint8Array): Segment | null {
  if (payload.length < SEGMENT_HEAD_BYTES || payload[0] !== WIRE_VERSION) return null;
  const bytes = asBuffer(payload);
  const [epoch, offset, received] = [bytes.readDoubleLE(18), bytes.readDoubleLE(26), bytes.readDoubleLE(34)];
  if (!isCount(epoch) || epoch > MAX_EPOCH || !isCount(offset) || !isCount(received)) return null;
  const from = bytes.toString("latin1", 2, 18);
  return { from, flags: bytes[1], epoch, offset, received, data: bytes.subarray(SEGMENT_HEAD_BYTES) };
}

/** A record's first byte. */
export const Type = { invoke: 1, event: 2, answer: 3, note: 4 } as const;

/** A host's id as two integers, then one of its seats. */
export const CHAIN_LINK_WORDS = 3;

/** One message for one receiver. Its envelope's `deadline` and `senderId` are those of the sending host. */
export interface CallRecord {
  readonly id: number;
  readonly receiver: number;
  readonly chain: readonly number[];
  readonly envelope: Envelope;
}

// type u8, patient u8, id u32, receiver, sender id, cid high and cid low as i32, deadline f64, the
// lengths of target, sender, command and chain as u8 and of the headers as u16; those five; the body.
const CALL_BYTES = 36;

/** The head of the record, which the envelope's body follows. */
export function writeCall({ id, receiver, chain, envelope }: CallRecord): Buffer {
  const { target, sender, command, headers } = envelope;
  const commandBytes = Buffer.byteLength(command);
  const rest = target.length + sender.length + commandBytes + 4 * chain.length + headers.length;
  const head = startRecord(envelope.kind === Kind.invoke ? Type.invoke : Type.event, CALL_BYTES + rest, envelope.body);
  let at = head.writeUInt8(envelope.patient ? 1 : 0, LENGTH_BYTES + 1);
  at = head.writeUInt32LE(id, at);
  at = head.writeInt32LE(receiver, at);
  at = head.writeInt32LE(envelope.senderId, at);
  at = head.writeInt32LE(envelope.cidHigh, at);
  at = head.writeInt32LE(envelope.cidLow, at);
  at = head.writeDoubleLE(envelope.deadline, at);
  head[at++] = target.length;
  head[at++] = sender.length;
  head[at++] = commandBytes;
  head[at++] = chain.length / CHAIN_LINK_WORDS;
  at = head.writeUInt16LE(headers.length, at);
  at += head.write(target + sender + command, at);
  for (const word of chain) at = head.writeInt32LE(word, at);
  if (headers.length > 0) head.set(headers, at);
  return head;
}

/** The reader still has to find the target among its own paths, and check the sender. */
export function readCall(bytes: Buffer, isOwned: boolean): CallRecord {
  if (bytes.length < CALL_BYTES) throw new Malformed("a call is cut short");
  const senderAt = CALL_BYTES + bytes[30];
  const commandAt = senderAt + bytes[31];
  const chainAt = commandAt + bytes[32];
  const headersAt = chainAt + 4 * CHAIN_LINK_WORDS * bytes[33];
  const bodyAt = headersAt + bytes.readUInt16LE(34);
  const deadline = bytes.readDoubleLE(22);
  if (bodyAt > bytes.length || bytes[33] > MAX_CALL_DEPTH || Number.isNaN(deadline)) {
    throw new Malformed("a call does not add up");
  }
  const envelope = new Envelope(
    bytes.toString("latin1", CALL_BYTES, senderAt),
    checkCommand(bytes.toString("utf8", commandAt, chainAt)),
    readBody(bytes, bodyAt, isOwned),
    readHeaders(bytes, headersAt, bodyAt),
  );
  envelope.kind = bytes[0] === Type.invoke ? Kind.invoke : Kind.event;
  envelope.patient = bytes[1] === 1;
  envelope.senderId = bytes.readInt32LE(10);
  envelope.sender = bytes.toString("latin1", senderAt, commandAt);
  envelope.cidHigh = bytes.readInt32LE(14);
  envelope.cidLow = bytes.readInt32LE(18);
  envelope.deadline = deadline;
  const chain: number[] = [];
  for (let at = chainAt; at < headersAt; at += 4) chain.push(bytes.readInt32LE(at));
  return { id: bytes.readUInt32LE(2), receiver: bytes.readInt32LE(6), chain, envelope };
}

// type u8, form u8, id u32, the length of the headers u16; the headers; the body, or the error's message.
const ANSWER_BYTES = 8;
const Form = { body: 0, bare: 1, firstError: 2 } as const;

export function writeAnswer(id: number, { error, body, headers }: Answer): [head: Buffer, body: Uint8Array] {
  const content = error ? encodeText(error.message) : (body ?? NO_BYTES);
  const head = startRecord(Type.answer, ANSWER_BYTES + headers.length, content);
  const form = error ? Form.firstError + ERROR_CODES.indexOf(error.code) : body ? Form.body : Form.bare;
  const at = head.writeUInt16LE(headers.length, head.writeUInt32LE(id, head.writeUInt8(form, LENGTH_BYTES + 1)));
  if (headers.length > 0) head.set(headers, at);
  return [head, content];
}

export function readAnswer(bytes: Buffer, isOwned: boolean): [id: number, answer: Answer] {
  if (bytes.length < ANSWER_BYTES) throw new Malformed("an answer is cut short");
  const form = bytes[1];
  const bodyAt = ANSWER_BYTES + bytes.readUInt16LE(6);
  if (bodyAt > bytes.length || form >= Form.firstError + ERROR_CODES.length) {
    throw new Malformed("an answer does not add up");
  }
  const body = readBody(bytes, bodyAt, isOwned);
  const error =
    form < Form.firstError ? null : { code: ERROR_CODES[form - Form.firstError], message: decodeText(body) };
  const headers = readHeaders(bytes, ANSWER_BYTES, bodyAt);
  return [bytes.readUInt32LE(2), new Answer(error, form === Form.body ? body : null, headers)];
}

/** A whole record of JSON, for what is rare. */
export function writeNote(json: string): Buffer {
  const record = startRecord(Type.note, 1 + Buffer.byteLength(json), NO_BYTES);
  record.write(json, LENGTH_BYTES + 1);
  return record;
}

export function readNote(bytes: Buffer): unknown {
  if (bytes.length > MAX_NOTE_BYTES) throw new Malformed("a note is too long");
  return JSON.parse(bytes.toString("utf8", 1));
}

function startRecord(type: number, headBytes: number, body: Uint8Array): Buffer {
  const head = Buffer.allocUnsafe(LENGTH_BYTES + headBytes);
  head[head.writeUInt32LE(headBytes + body.length)] = type;
  return head;
}

function readBody(bytes: Buffer, start: number, isOwned: boolean): Uint8Array {
  const body = new Uint8Array(bytes.buffer, bytes.byteOffset + start, bytes.length - start);
  return isOwned ? body : copy(body);
}

/** Workers copy packed headers into guests on the word of their lengths. */
function readHeaders(bytes: Buffer, start: number, end: number): Uint8Array {
  if (start === end) return NO_BYTES;
  let at = start;
  let texts = 0;
  for (; at + 2 <= end; texts++) at += 2 + packedLength(bytes, at);
  if (at !== end || texts % 2 !== 0) throw new Malformed("headers do not add up");
  return copy(bytes.subarray(start, end));
}

function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}
