import { asBuffer, NO_BYTES } from "../protocol/bytes.js";
import { now } from "../protocol/clock.js";
import { MEBIBYTE } from "../protocol/limits.js";
import { Flag, LENGTH_BYTES, MAX_RECORD_BYTES, Malformed, SEGMENT_HEAD_BYTES, type Segment } from "./wire.js";

/** Far below the 64 MiB at which a server cuts off a slow reader. */
const WINDOW_BYTES = MEBIBYTE;
const FLOOD_BYTES = 256 * MEBIBYTE;
const MAX_SEGMENT_BYTES = 256 * 1024;
/** Cheaper than `queueMicrotask`, which makes an async resource each time. */
const SETTLED = Promise.resolve();

/** What a stream needs of its session. */
export interface StreamEnds {
  readonly maxPayloadBytes: number;
  /** `segment` has room for its head, and may be lost. */
  transmit(segment: Buffer, flags: number, offset: number, received: number): void;
  /** Takes one record, less its length. Unless `isOwned`, the bytes are valid only during the call. */
  record(bytes: Buffer, isOwned: boolean): void;
  /** `hasRoom` may have become true. */
  drained(): void;
}

/**
 * Records between two hosts, in order and once each. Core NATS drops messages when a connection
 * breaks, limits their size and has no backpressure, so the records form one run of bytes. That is
 * cut into segments, each kept until the other end has counted it.
 */
export class Stream {
  /** Bytes written and not yet sent. */
  backlogBytes = 0;
  private backlog: Uint8Array[] = [];
  private readonly unconfirmed: { readonly offset: number; readonly segment: Buffer }[] = [];
  private sent = 0;
  private confirmed = 0;
  private progressAt = 0;
  private isFlushDue = false;

  private received = 0;
  private reported = 0;
  private gapReportedAt = -1;
  /** A record, or the length before one, of which only `filled` bytes have come. */
  private partial: Buffer | null = null;
  private filled = 0;
  private readonly length = Buffer.alloc(LENGTH_BYTES);

  constructor(private readonly ends: StreamEnds) {}

  get hasRoom(): boolean {
    return this.backlogBytes < WINDOW_BYTES;
  }

  /** What cannot wait for room, such as a reply, is refused once this holds. */
  get isFlooded(): boolean {
    return this.backlogBytes > FLOOD_BYTES;
  }

  /** How long the other end has left what was sent unconfirmed. */
  get stalledMs(): number {
    return this.unconfirmed.length > 0 ? now() - this.progressAt : 0;
  }

  /** `head` begins with the length of the record. Neither part may change afterwards. */
  write(head: Uint8Array, body = NO_BYTES): void {
    this.backlog.push(head);
    if (body.length > 0) this.backlog.push(body);
    this.backlogBytes += head.length + body.length;
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    SETTLED.then(this.flush);
  }

  readonly flush = (): void => {
    this.isFlushDue = false;
    const most = Math.min(this.ends.maxPayloadBytes, MAX_SEGMENT_BYTES) - SEGMENT_HEAD_BYTES;
    const wasFull = !this.hasRoom;
    while (this.backlogBytes > 0 && this.sent - this.confirmed < WINDOW_BYTES) {
      const size = Math.min(this.backlogBytes, most);
      const segment = this.cut(size);
      if (this.unconfirmed.length === 0) this.progressAt = now();
      this.unconfirmed.push({ offset: this.sent, segment });
      this.transmit(segment, 0, this.sent);
      this.sent += size;
    }
    if (wasFull && this.hasRoom) this.ends.drained();
  };

  /** Finds out whether the last segments were lost. Nothing is sent twice to a host that is only slow. */
  probe(): void {
    if (this.unconfirmed.length > 0) this.signal(Flag.probe);
    else if (this.reported < this.received) this.signal(0);
  }

  /** Throws `Malformed` if the other end breaks the rules. */
  receive({ flags, offset, received, data }: Segment): void {
    this.confirm(received, (flags & Flag.gap) !== 0);
    const isProbe = (flags & Flag.probe) !== 0;
    if (offset > this.received) {
      if (isProbe || this.gapReportedAt !== this.received) this.signal(Flag.gap);
      this.gapReportedAt = this.received;
      return;
    }
    if (offset === this.received) {
      this.received += data.length;
      this.split(data);
    }
    if (isProbe || this.received - this.reported >= WINDOW_BYTES / 4) this.signal(0);
  }

  private confirm(received: number, hasGap: boolean): void {
    if (received > this.sent) throw new Malformed("it confirms more than was sent");
    const { unconfirmed } = this;
    if (received > this.confirmed) {
      this.confirmed = received;
      this.progressAt = now();
      while (unconfirmed.length > 0 && unconfirmed[0].offset < received) unconfirmed.shift();
    }
    if (hasGap) for (const { segment, offset } of unconfirmed) this.transmit(Buffer.from(segment), 0, offset);
    if (this.backlogBytes > 0 && !this.isFlushDue) this.flush();
  }

  private cut(size: number): Buffer {
    const { backlog } = this;
    const segment = Buffer.allocUnsafe(SEGMENT_HEAD_BYTES + size);
    let used = 0;
    for (let at = SEGMENT_HEAD_BYTES; at < segment.length; ) {
      const piece = backlog[used];
      const count = Math.min(piece.length, segment.length - at);
      segment.set(count === piece.length ? piece : piece.subarray(0, count), at);
      at += count;
      if (count === piece.length) used++;
      else backlog[used] = piece.subarray(count);
    }
    this.backlog = backlog.slice(used);
    this.backlogBytes -= size;
    return segment;
  }

  private split(data: Buffer): void {
    for (let at = 0; at < data.length; ) {
      const left = data.length - at - LENGTH_BYTES;
      if (this.partial === null && left >= 0 && data.readUInt32LE(at) <= left) {
        const start = at + LENGTH_BYTES;
        at = start + data.readUInt32LE(at);
        this.ends.record(data.subarray(start, at), false);
      } else {
        at += this.gather(data, at);
      }
    }
  }

  /** Adds to a record that spans segments, and returns how many bytes that took. */
  private gather(data: Buffer, at: number): number {
    const partial = this.partial ?? this.length;
    const count = data.copy(partial, this.filled, at);
    this.filled += count;
    this.partial = partial;
    if (this.filled < partial.length) return count;
    this.filled = 0;
    this.partial = null;
    if (partial !== this.length) {
      this.ends.record(partial, true);
      return count;
    }
    const size = partial.readUInt32LE();
    if (size === 0 || size > MAX_RECORD_BYTES) throw new Malformed(`a record claims ${size} bytes`);
    // Pages are committed only as they are written, so a false length costs no memory.
    this.partial = asBuffer(new Uint8Array(size));
    return count;
  }

  private signal(flags: number): void {
    this.transmit(Buffer.allocUnsafe(SEGMENT_HEAD_BYTES), flags, this.sent);
  }

  private transmit(segment: Buffer, flags: number, offset: number): void {
    this.reported = this.received;
    this.ends.transmit(segment, flags, offset, this.received);
  }
}
