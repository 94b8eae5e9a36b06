import { align, HEAD_INDEX, RingEnd, TAIL_INDEX, WANTS_ROOM_INDEX } from "./layout.js";

export const EMPTY = -1;
/** Under a cache line. Two of these reach about the end of a small message. */
const TOUCH_STEP_BYTES = 56;

/** The consuming end of a ring. It reads in batches: `refresh`, `next` until `EMPTY`, `release`. */
export class RingReader extends RingEnd {
  /** Never read. Storing it keeps the compiler from dropping the loads. */
  touched = 0;
  private head = Atomics.load(this.control, HEAD_INDEX);
  private tail = this.head;
  private released = this.head;

  /** How much has been read and not yet given back. */
  get heldBytes(): number {
    return (this.head - this.released) | 0;
  }

  /** Takes what has been published so far as the batch. Returns whether it holds anything. */
  refresh(): boolean {
    // Touching where the next record will be has it fetched along with the tail, not after it.
    const { bytes, head } = this;
    const mask = this.capacity - 1;
    this.touched =
      bytes[head & mask] + bytes[(head + TOUCH_STEP_BYTES) & mask] + bytes[(head + 2 * TOUCH_STEP_BYTES) & mask];
    this.tail = Atomics.load(this.control, TAIL_INDEX);
    return this.tail !== this.head;
  }

  /** The offset of the batch's next record, or `EMPTY`. The record is valid until `release`. */
  next(): number {
    while (this.head !== this.tail) {
      const offset = this.head & (this.capacity - 1);
      const size = this.view.getInt32(offset, true);
      const step = size < 0 ? -size : align(size);
      if (step <= 0 || step % 8 !== 0 || offset + step > this.capacity || step > ((this.tail - this.head) | 0)) {
        throw new RangeError(`the ring is corrupt: a record of ${size} bytes at offset ${offset}`);
      }
      this.head = (this.head + step) | 0;
      if (size > 0) return offset;
    }
    return EMPTY;
  }

  /** Gives the records read so far back to the writer. Returns whether it was waiting for room. */
  release(): boolean {
    this.released = this.head;
    Atomics.store(this.control, HEAD_INDEX, this.head);
    if (Atomics.load(this.control, WANTS_ROOM_INDEX) === 0) return false;
    Atomics.store(this.control, WANTS_ROOM_INDEX, 0);
    return true;
  }
}
