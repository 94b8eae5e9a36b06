import { RingfenceError } from "../protocol/errors.js";
import { MAX_SEATS, slotOf } from "../routing/gauges.js";

/** Hands out ids of which no two live ones share a slot in the gauges. None is soon used again. */
export class Ids {
  private last = 0;
  private readonly taken = new Set<number>();

  /** Throws `busy` unless `count` more could be taken. */
  checkRoom(count: number): void {
    if (this.taken.size + count < MAX_SEATS) return;
    throw new RingfenceError("busy", "the host has as many services and listeners as it can; stop some first");
  }

  take(): number {
    this.checkRoom(1);
    do this.last = (this.last + 1) & 0x7fffffff;
    while (this.last === 0 || this.taken.has(slotOf(this.last)));
    this.taken.add(slotOf(this.last));
    return this.last;
  }

  give(id: number): void {
    this.taken.delete(slotOf(id));
  }
}
