export const MAX_SEATS = 32_768;

/** What a seat's thread counts for `ps` and metrics. */
export const Stat = {
  handled: 0,
  failed: 1,
  cpuMs: 2,
  /** The sum of the wall times of the messages handled. */
  busyMs: 3,
  memoryBytes: 4,
  instances: 5,
  crashes: 6,
  /** When the seat may next make an instance, after crashing again and again. */
  backoffUntil: 7,
} as const;
export type Stat = (typeof Stat)[keyof typeof Stat];

// Each of these has a cache line of its own, since moving a line between cores costs as much as a
// call. Senders write the first, workers the second, and the seat's own thread the other two.
const SEAT_BYTES = 256;
const SENT = 0;
const APP_USAGE = 16;
const FINISHED = 32;
/** Counted in 64-bit floats, as the others are in 32-bit words. */
const STATS = 24;

/** Numbers about every seat, in memory that all threads share. */
export class Gauges {
  private readonly words: Int32Array;
  private readonly stats: Float64Array;

  constructor(readonly memory = new SharedArrayBuffer(MAX_SEATS * SEAT_BYTES)) {
    this.words = new Int32Array(memory);
    this.stats = new Float64Array(memory);
  }

  /**
   * Messages sent to the seat and not yet finished. Senders add and the seat's thread subtracts.
   * It steers senders; what a mailbox admits is decided by the mailbox.
   */
  load(seat: number): number {
    const at = wordIndex(seat);
    const finished = Atomics.load(this.words, at + FINISHED);
    return (Atomics.load(this.words, at + SENT) - finished) | 0;
  }

  addLoad(seat: number, messages: number): void {
    if (messages > 0) Atomics.add(this.words, wordIndex(seat) + SENT, messages);
    else Atomics.sub(this.words, wordIndex(seat) + FINISHED, messages);
  }

  /**
   * Adds to the time that an app has used on all threads, and returns the total before it.
   * An app takes its `account` from the ids of seats. The total wraps at 32 bits.
   */
  addUsage(account: number, microseconds: number): number {
    return Atomics.add(this.words, wordIndex(account) + APP_USAGE, microseconds);
  }

  stat(seat: number, stat: Stat): number {
    return this.stats[(wordIndex(seat) >>> 1) + STATS + stat];
  }

  addStat(seat: number, stat: Stat, amount: number): void {
    this.stats[(wordIndex(seat) >>> 1) + STATS + stat] += amount;
  }

  setStat(seat: number, stat: Stat, value: number): void {
    this.stats[(wordIndex(seat) >>> 1) + STATS + stat] = value;
  }

  reset(seat: number): void {
    this.words.fill(0, wordIndex(seat), wordIndex(seat) + SEAT_BYTES / 4);
  }
}

export function slotOf(seat: number): number {
  return seat & (MAX_SEATS - 1);
}

function wordIndex(seat: number): number {
  return slotOf(seat) * (SEAT_BYTES / 4);
}
