import { now } from "../protocol/clock.js";

const MOST_MS = 0.06;
const LEAST_MS = 0.002;
const RETRY_EVERY = 64;
/** Reading the clock takes longer than a look, and would be most of the delay in noticing. */
const LOOKS_PER_CLOCK = 32;

/**
 * How long a thread looks for work before it sleeps. Waking a sleeper costs tens of microseconds,
 * so spinning pays while traffic is hot; it only wastes a core when traffic is sparse, or when the
 * thread that would answer needs that core. So the budget follows what spinning has lately earned.
 */
export class SpinBudget {
  private ms = MOST_MS;
  private misses = 0;

  /** Returns whether work came before the budget ran out. */
  spin(source: { readonly hasWork: boolean }): boolean {
    const until = now() + this.ms;
    do {
      for (let looks = 0; looks < LOOKS_PER_CLOCK; looks++) {
        if (!source.hasWork) continue;
        this.ms = Math.min(this.ms * 2, MOST_MS);
        return true;
      }
    } while (now() < until);
    // Two threads that both spin too briefly would keep each other slow, so try long now and then.
    this.ms = ++this.misses % RETRY_EVERY === 0 ? MOST_MS : Math.max(this.ms * 0.75, LEAST_MS);
    return false;
  }
}
