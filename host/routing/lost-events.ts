import type { PendingCalls } from "./calls.js";

/** Counts the events that were accepted for a seat which was gone when they came, and tells of each batch. */
export class LostEvents {
  private readonly counts = new Map<string, number>();

  constructor(
    private readonly calls: PendingCalls,
    private readonly warn: (path: string, text: string) => void,
  ) {}

  add(target: string): void {
    // A deadline that has passed: the thread tells once it has read what is waiting.
    if (this.counts.size === 0) this.calls.open({ settle: () => this.tell() }, 0);
    this.counts.set(target, (this.counts.get(target) ?? 0) + 1);
  }

  private tell(): void {
    const counts = [...this.counts];
    this.counts.clear();
    for (const [path, count] of counts)
      this.warn(path, `${count} events were on their way as it stopped, and are lost`);
  }
}
