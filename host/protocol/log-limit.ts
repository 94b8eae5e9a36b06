import { now } from "./clock.js";

/** Bounds the warnings that others can cause at will: so many in each window of time. */
export class LogLimit {
  private count = 0;
  private since = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly most: number,
    private readonly windowMs = 1000,
  ) {}

  /** Whether one more line may be written. */
  take(): boolean {
    const time = now();
    if (time - this.since >= this.windowMs) [this.count, this.since] = [0, time];
    return ++this.count <= this.most;
  }

  /** Whether the line just taken is the last of its window. */
  get isSpent(): boolean {
    return this.count >= this.most;
  }
}
