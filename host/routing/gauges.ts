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

// Per seat: a cache line of words that any thread updates, then one that only its own thread does.
const SEAT_BYTES = 128;
const LOAD = 0;
const APP_USAGE = 1;
const STATS = 8;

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
    return Atomics.load(this.words, wordIndex(seat) + LOAD);
  }

  addLoad(seat: number, messages: number): void {
    Atomics.add(this.words, wordIndex(seat) + LOAD, messages);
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
