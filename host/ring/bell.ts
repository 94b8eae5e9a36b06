const AWAKE = 0;
const ASLEEP = 1;

/**
 * How one thread is woken, whichever of its rings has news.
 *
 * No wake-up is lost: the sleeper calls `arm`, looks at its rings once more, then waits; a writer
 * publishes, then calls `ring`. Both sides store before they load, so one sees the other.
 */
export class Bell {
  private readonly state: Int32Array;

  constructor(readonly memory = new SharedArrayBuffer(128)) {
    this.state = new Int32Array(memory);
  }

  get asleep(): boolean {
    return Atomics.load(this.state, 0) === ASLEEP;
  }

  /** Costs one load while the thread is awake. */
  ring(): void {
    if (this.asleep && Atomics.exchange(this.state, 0, AWAKE) === ASLEEP) Atomics.notify(this.state, 0);
  }

  arm(): void {
    Atomics.store(this.state, 0, ASLEEP);
  }

  disarm(): void {
    Atomics.store(this.state, 0, AWAKE);
  }

  /** Blocks the thread. Returns false if the time ran out first. */
  wait(timeoutMs: number): boolean {
    return Atomics.wait(this.state, 0, ASLEEP, timeoutMs) !== "timed-out";
  }

  /** Waits without blocking. This alone does not keep the event loop alive. */
  async waitAsync(): Promise<void> {
    await Atomics.waitAsync(this.state, 0, ASLEEP).value;
  }
}
