import { MessageChannel, type MessagePort } from "node:worker_threads";
import { copy } from "../protocol/bytes.js";
import { Answer, type Envelope, type Origin } from "../protocol/envelope.js";
import { Bell } from "./bell.js";
import { createRing } from "./layout.js";
import { EMPTY, RingReader } from "./reader.js";
import { RecordReader, type RecordSink, RecordWriter } from "./records.js";
import { RingWriter } from "./writer.js";

const RING_BYTES = 256 * 1024;
/**
 * Room goes back to the writer in pieces of this size, not after each message. The largest record is
 * under 100 KiB and wastes less than that as padding, so a writer never waits for the last piece.
 */
const RELEASE_BYTES = 16 * 1024;
const MAX_BACKLOG = 131_072;
/** Messages over this size count toward what may be unread. */
const SMALL_BYTES = 4096;
const MAX_UNREAD_KIBIBYTES = 512 * 1024;

/** One thread's half of a link, in a form that can be posted to it. */
export interface LinkEnd {
  /** The thread at the far end, and its bell. */
  readonly thread: number;
  readonly bell: SharedArrayBuffer;
  readonly inbound: SharedArrayBuffer;
  readonly outbound: SharedArrayBuffer;
  /** Carries the bodies that are too large for a record. */
  readonly port: MessagePort;
  /** One shared word each: the KiB of large messages that were sent and not yet read. */
  readonly unreadHere: Int32Array;
  readonly unreadThere: Int32Array;
}

interface Party {
  readonly thread: number;
  readonly bell: Bell;
}

/** The ends for `first` and for `second`, in that order. */
export function createLinkEnds(first: Party, second: Party): [LinkEnd, LinkEnd] {
  const [there, back] = [createRing(RING_BYTES), createRing(RING_BYTES)];
  const { port1, port2 } = new MessageChannel();
  const [atFirst, atSecond] = [0, 1].map(() => new Int32Array(new SharedArrayBuffer(4)));
  return [
    {
      thread: second.thread,
      bell: second.bell.memory,
      inbound: back,
      outbound: there,
      port: port1,
      unreadHere: atFirst,
      unreadThere: atSecond,
    },
    {
      thread: first.thread,
      bell: first.bell.memory,
      inbound: there,
      outbound: back,
      port: port2,
      unreadHere: atSecond,
      unreadThere: atFirst,
    },
  ];
}

/**
 * A pair of rings to one other thread. Sending never blocks and keeps order: what a full ring
 * cannot take waits in a backlog. That is bounded, as calls are not sent unless `hasRoomFor` them,
 * and every other record answers a call or is an event that already holds a place in a mailbox.
 */
export class Link implements Origin {
  readonly thread: number;
  private readonly bell: Bell;
  private readonly port: MessagePort;
  private readonly inbound: RingReader;
  private readonly outbound: RingWriter;
  private readonly reader: RecordReader;
  private readonly writer: RecordWriter;
  private readonly unreadThere: Int32Array;
  private backlog: (() => boolean)[] = [];
  private closed = false;

  /** `ownsAnswers` says that nothing on this thread keeps the body of an answer it sends. */
  constructor(
    end: LinkEnd,
    sink: RecordSink,
    private readonly ownsAnswers: boolean,
  ) {
    this.thread = end.thread;
    this.bell = new Bell(end.bell);
    this.port = end.port;
    this.inbound = new RingReader(end.inbound);
    this.outbound = new RingWriter(end.outbound);
    this.reader = new RecordReader(this.inbound, end.port, {
      answer: (call, answer) => sink.answer(call, answer),
      report: (json) => sink.report(json),
      envelope: (envelope) => {
        if (envelope.size > SMALL_BYTES) Atomics.sub(end.unreadHere, 0, envelope.size >>> 10);
        sink.envelope(envelope);
      },
    });
    this.unreadThere = end.unreadThere;
    this.writer = new RecordWriter(this.outbound, end.port);
  }

  get backlogLength(): number {
    return this.backlog.length;
  }

  /** Whether `read` or `flush` would make progress. Ask after arming the bell, before sleeping. */
  get hasWork(): boolean {
    if (this.inbound.refresh()) return true;
    if (this.backlog.length === 0) return false;
    // The reader may have cleared the flush's request and rung while this thread was still awake.
    this.outbound.askForRoom();
    return this.outbound.hasNewRoom;
  }

  /** False while the far thread is so far behind that more would only pile up. */
  hasRoomFor(size: number): boolean {
    if (this.backlog.length >= MAX_BACKLOG) return false;
    return size <= SMALL_BYTES || Atomics.load(this.unreadThere, 0) < MAX_UNREAD_KIBIBYTES;
  }

  /** The caller may change a body that is not `owned` as soon as this returns. */
  send(envelope: Envelope, owned: boolean): void {
    if (this.closed) return;
    if (envelope.size > SMALL_BYTES) Atomics.add(this.unreadThere, 0, envelope.size >>> 10);
    if (this.backlog.length === 0 && this.writer.envelope(envelope, owned)) return;
    if (!owned) envelope.body = copy(envelope.body);
    this.backlog.push(() => this.writer.envelope(envelope, true));
  }

  answer(call: number, answer: Answer): void {
    if (this.closed) return;
    if (this.backlog.length === 0 && this.writer.answer(call, answer, this.ownsAnswers)) return;
    const kept = this.ownsAnswers || !answer.body ? answer : new Answer(null, copy(answer.body), answer.headers);
    this.backlog.push(() => this.writer.answer(call, kept, true));
  }

  report(json: string): void {
    if (this.closed) return;
    if (this.backlog.length > 0 || !this.writer.report(json)) this.backlog.push(() => this.writer.report(json));
  }

  /** Publishes what was sent, and wakes the far thread if it sleeps. */
  flush(): void {
    if (this.backlog.length > 0) {
      this.outbound.askForRoom();
      const stuck = this.backlog.findIndex((write) => !write());
      if (stuck !== 0) this.backlog = stuck < 0 ? [] : this.backlog.slice(stuck);
    }
    if (this.outbound.publish()) this.bell.ring();
  }

  /** Takes what has arrived so far as the batch for `read`. Returns whether there is anything. */
  refresh(): boolean {
    return this.inbound.refresh();
  }

  read(): void {
    for (let at = this.inbound.next(); at !== EMPTY; at = this.inbound.next()) this.reader.read(at);
    if (this.inbound.heldBytes >= RELEASE_BYTES && this.inbound.release()) this.bell.ring();
  }

  close(): void {
    this.closed = true;
    this.backlog = [];
    this.port.close();
  }
}
