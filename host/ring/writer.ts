import { align, HEAD_INDEX, RingEnd, TAIL_INDEX, WANTS_ROOM_INDEX } from "./layout.js";

export const FULL = -1;

/** The producing end of a ring. It never waits. */
export class RingWriter extends RingEnd {
  private tail = Atomics.load(this.control, TAIL_INDEX);
  private published = this.tail;
  /** The head as last seen. The true one is read only when this one leaves no room. */
  private head = Atomics.load(this.control, HEAD_INDEX);

  /**
   * Claims a record of `size` bytes, its size word included, and returns its offset, or `FULL`.
   * The caller fills it in before the next `publish`. A record may be half the capacity at most.
   */
  claim(size: number): number {
    const needed = align(size);
    if (needed > this.capacity >>> 1) throw new RangeError(`a record of ${size} bytes is too large for its ring`);
    const offset = this.tail & (this.capacity - 1);
    const padding = offset + needed > this.capacity ? this.capacity - offset : 0;
    if (!this.fits(padding + needed)) {
      this.head = Atomics.load(this.control, HEAD_INDEX);
      if (!this.fits(padding + needed)) return FULL;
    }
    if (padding > 0) this.view.setInt32(offset, -padding, true);
    const start = padding > 0 ? 0 : offset;
    this.view.setInt32(start, size, true);
    this.tail = (this.tail + padding + needed) | 0;
    return start;
  }

  /** Shows the reader all records claimed so far. Returns whether there were any. */
  publish(): boolean {
    if (this.tail === this.published) return false;
    this.published = this.tail;
    Atomics.store(this.control, TAIL_INDEX, this.tail);
    return true;
  }

  /** Asks the reader to say when it has made room. Try once more afterwards: it may just have. */
  askForRoom(): void {
    Atomics.store(this.control, WANTS_ROOM_INDEX, 1);
  }

  /** Whether the reader has consumed anything since the last claim that found the ring full. */
  get hasNewRoom(): boolean {
    return Atomics.load(this.control, HEAD_INDEX) !== this.head;
  }

  private fits(size: number): boolean {
    return ((this.tail - this.head) | 0) + size <= this.capacity;
  }
}
