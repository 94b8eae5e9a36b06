/** Lets so many through at once. The rest wait, in order; whoever lets them come bounds their number. */
export class Gate {
  private readonly waiting = new Set<() => void>();

  constructor(private free: number) {}

  /** Runs `work` in its turn, unless `signal` aborts first. */
  async pass<Result>(signal: AbortSignal, work: () => Promise<Result>): Promise<Result> {
    if (this.free > 0) this.free--;
    else await this.turn(signal);
    try {
      return await work();
    } finally {
      const [next] = this.waiting;
      if (next) next();
      else this.free++;
    }
  }

  private turn(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      const enter = (): void => {
        this.waiting.delete(enter);
        resolve();
      };
      this.waiting.add(enter);
      signal.addEventListener("abort", () => this.waiting.delete(enter) && reject(signal.reason));
    });
  }
}
