import { now } from "../protocol/clock.js";
import { RingfenceError } from "../protocol/errors.js";

const SHARE = 0.5;
const BURST_MS = 20;
const MAX_DEFERRED = 4096;

/** Keeps what the main thread does for one app to half of the thread's time. */
export class TimeBudget {
  /** When the time charged so far will have been earned. */
  private paidAt = 0;
  private readonly deferred: (() => void)[] = [];

  get isSpent(): boolean {
    return this.deferred.length > 0 || this.delayMs() > 0;
  }

  /** Does `work` now, and charges for it. */
  charge<Value>(work: () => Value): Value {
    const start = now();
    try {
      return work();
    } finally {
      this.paidAt = Math.max(this.paidAt, start) + (now() - start) / SHARE;
    }
  }

  /** Charges for work that was caused here and is done on other threads. */
  debit(ms: number): void {
    this.paidAt = Math.max(this.paidAt, now()) + ms / SHARE;
  }

  /** Does `work` now if the app has time left, and otherwise once it has, in the order asked. */
  run(work: () => unknown): unknown {
    if (!this.isSpent) return this.charge(work);
    if (this.deferred.length === MAX_DEFERRED) {
      throw new RingfenceError("busy", "its app asks more of the built-in services than its share; send more slowly");
    }
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        try {
          resolve(this.charge(work));
        } catch (error) {
          reject(error);
        }
      };
      if (this.deferred.push(attempt) === 1) this.catchUpLater();
    });
  }

  private delayMs(): number {
    return this.paidAt - now() - BURST_MS;
  }

  private catchUpLater(): void {
    setTimeout(
      () => {
        while (this.deferred.length > 0 && this.delayMs() <= 0) this.deferred.shift()?.();
        if (this.deferred.length > 0) this.catchUpLater();
      },
      Math.max(1, this.delayMs()),
    ).unref();
  }
}
