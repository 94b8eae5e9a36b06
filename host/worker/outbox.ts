import { Envelope } from "../protocol/envelope.js";
import type { Report } from "../routing/control.js";
import { MAIN_THREAD, type Route } from "../routing/routes.js";
import type { Switchboard } from "../routing/switchboard.js";

const CAPACITY = 64;
/** With this much waiting for the main thread, it is not told what it can do without. */
const MAX_BACKLOG = 4096;

/**
 * The events and log lines that the running guest has handed over without pausing. They are sent
 * as soon as it is off the stack, before routes can change and before anything else it sends.
 */
export class Outbox {
  length = 0;
  private readonly items = new Array<Envelope | Report | null>(CAPACITY).fill(null);

  constructor(private readonly switchboard: Switchboard) {}

  get isFull(): boolean {
    return this.length >= CAPACITY;
  }

  get isMainBehind(): boolean {
    return (this.switchboard.link(MAIN_THREAD)?.backlogLength ?? 0) > MAX_BACKLOG;
  }

  /** An envelope is an event for which `hasRoom` was true. */
  push(item: Envelope | Report): void {
    this.items[this.length++] = item;
  }

  drain(): void {
    const { items, switchboard } = this;
    for (let index = 0; index < this.length; index++) {
      const item = items[index];
      items[index] = null;
      if (item instanceof Envelope) switchboard.emit(item, switchboard.routes.get(item.target) as Route);
      else this.report(item as Report);
    }
    this.length = 0;
  }

  /** Tells the main thread at once. Not for use while a guest is on the stack. */
  report(report: Report): void {
    this.switchboard.link(MAIN_THREAD)?.report(JSON.stringify(report));
  }
}
