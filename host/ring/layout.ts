/**
 * A ring carries records from one thread to one other, through shared memory.
 *
 * A *position* counts the bytes that have passed and wraps at 32 bits. An *offset* is a place in
 * the data area: a position modulo the capacity. An *index* counts 32-bit words.
 *
 *     byte 0      tail: the position after the last published record. Only the writer stores it.
 *     byte 128    head: the position after the last consumed record. Only the reader stores it.
 *     byte 256    1 while the writer is waiting for room.
 *     byte 384    the data area, a power of two in size.
 *
 * The three words stand 128 bytes apart so that no two share a cache line or a prefetched pair.
 * A record is 8-byte aligned, begins with its size as a 32-bit word, and never wraps: a padding
 * record, marked by a negative size, fills the end of the data area instead.
 */
export const TAIL_INDEX = 0;
export const HEAD_INDEX = 32;
export const WANTS_ROOM_INDEX = 64;
export const DATA_START = 384;

export function align(size: number): number {
  return (size + 7) & ~7;
}

/** `position` is where the ring starts counting, so that a test can reach the 32-bit wrap. */
export function createRing(capacity: number, position = 0): SharedArrayBuffer {
  if (capacity < 16 || (capacity & (capacity - 1)) !== 0 || position % 8 !== 0) {
    throw new RangeError("a ring needs a power-of-two capacity and an 8-byte-aligned position");
  }
  const ring = new SharedArrayBuffer(DATA_START + capacity);
  const control = new Int32Array(ring);
  control[TAIL_INDEX] = position;
  control[HEAD_INDEX] = position;
  return ring;
}

/** The views that both ends need. Offsets into `bytes` and `view` are offsets in the data area. */
export class RingEnd {
  protected readonly control: Int32Array;
  readonly capacity: number;
  readonly bytes: Uint8Array;
  readonly view: DataView;

  constructor(ring: SharedArrayBuffer) {
    this.control = new Int32Array(ring, 0, DATA_START / 4);
    this.capacity = ring.byteLength - DATA_START;
    this.bytes = new Uint8Array(ring, DATA_START);
    this.view = new DataView(ring, DATA_START);
  }
}
