import type { Pump } from "../../broker/pump.js";

/** A request that is ready to be sent on. `dispatch` must not throw, and leaves it to the batch to tell the pump. */
export interface Ready {
  dispatch(): void;
}

/**
 * Sends on together all the requests that one turn of the event loop has read. One at a time, they
 * come just too far apart for a worker to stay awake, and waking it costs more than the call.
 */
export class Batch {
  private waiting: Ready[] = [];

  constructor(private readonly pump: Pump) {}

  add(ready: Ready): void {
    if (this.waiting.push(ready) === 1) setImmediate(this.send);
  }

  private readonly send = (): void => {
    const { waiting } = this;
    this.waiting = [];
    for (const ready of waiting) ready.dispatch();
    this.pump.sent();
  };
}
