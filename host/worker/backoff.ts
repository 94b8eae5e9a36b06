const FREE_CRASHES = 3;
const FIRST_DELAY_MS = 10;
/** A message can crash a service, and its sender should not be able to keep others out for long. */
const MAX_DELAY_MS = 1000;
const MAX_BOOT_DELAY_MS = 10_000;

/** How long a seat waits before it makes another instance. A handled message ends the streak. */
export class Backoff {
  streak = 0;
  until = 0;

  get isLooping(): boolean {
    return this.streak > FREE_CRASHES;
  }

  crashed(whileBooting: boolean, time: number): void {
    this.streak++;
    if (!this.isLooping) return;
    const delay = FIRST_DELAY_MS * 2 ** (this.streak - FREE_CRASHES - 1);
    this.until = time + Math.min(delay, whileBooting ? MAX_BOOT_DELAY_MS : MAX_DELAY_MS);
  }
}
