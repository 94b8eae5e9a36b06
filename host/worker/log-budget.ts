export const MAX_LOG_BYTES = 8192;

const LINES_PER_MS = 1;
const BURST_LINES = 2000;
/** A line counts once more for each this many bytes. */
const LINE_BYTES = 256;

/** How much one app may log from one thread: a token bucket. */
export class LogBudget {
  /** Lines refused since the last notice of it. */
  dropped = 0;
  private lines = BURST_LINES;
  private refilledAt = 0;

  spend(bytes: number, time: number): boolean {
    const cost = 1 + Math.floor(Math.min(bytes, MAX_LOG_BYTES) / LINE_BYTES);
    this.lines = Math.min(BURST_LINES, this.lines + Math.max(0, time - this.refilledAt) * LINES_PER_MS);
    this.refilledAt = time;
    if (this.lines < cost) {
      this.dropped++;
      return false;
    }
    this.lines -= cost;
    return true;
  }
}
