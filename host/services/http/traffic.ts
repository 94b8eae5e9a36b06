import type { App } from "../../broker/service.js";
import { now } from "../../protocol/clock.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import type { Batch } from "./batch.js";
import { Refusal } from "./failures.js";

const SWEEP_MS = 100;
const APP_BYTES = 128 * MEBIBYTE;

export const OVERLOADED = new Refusal("busy", "too many large messages are under way; try again shortly", [
  "Retry-After",
  "1",
]);

/** The bodies that the server holds for one app, so that its clients cannot use up the memory of another's. */
export class Holdings {
  private bytes = 0;

  /** `own` is what the taker holds already. One that is alone may go past the bound, as far as its own limit. */
  take(bytes: number, own: number): boolean {
    if (this.bytes + bytes > APP_BYTES && this.bytes > own) return false;
    this.bytes += bytes;
    return true;
  }

  release(bytes: number): void {
    this.bytes -= bytes;
  }
}

/** Something that waits on a client. */
export interface Watched {
  /** Its index among the watched, or -1. */
  watchIndex: number;
  check(time: number): void;
}

/** What all of a server's requests share. One timer serves them all, since most never wait at all. */
export class Traffic {
  /** Requests whose responses are not yet sent in full, and WebSockets with messages in hand. */
  open = 0;
  isClosing = false;
  private readonly watched: Watched[] = [];
  private readonly holdings = new WeakMap<App, Holdings>();
  private timer: NodeJS.Timeout | undefined;

  constructor(readonly batch: Batch) {}

  holdingsOf(app: App): Holdings {
    const holdings = this.holdings.get(app) ?? new Holdings();
    this.holdings.set(app, holdings);
    return holdings;
  }

  watch(one: Watched): void {
    if (one.watchIndex < 0) one.watchIndex = this.watched.push(one) - 1;
    this.timer ??= setTimeout(this.sweep, SWEEP_MS).unref();
  }

  unwatch(one: Watched): void {
    if (one.watchIndex < 0) return;
    const last = this.watched.pop() as Watched;
    if (last !== one) {
      this.watched[one.watchIndex] = last;
      last.watchIndex = one.watchIndex;
    }
    one.watchIndex = -1;
  }

  private readonly sweep = (): void => {
    const time = now();
    for (const one of [...this.watched]) if (one.watchIndex >= 0) one.check(time);
    this.timer = this.watched.length > 0 ? this.timer?.refresh() : undefined;
  };
}
