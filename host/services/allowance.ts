import type { App, Service } from "../broker/service.js";
import { RingfenceError } from "../protocol/errors.js";
import { mailboxBytes } from "../protocol/limits.js";

const MAX_CALLS = 4096;
/** The host is no tenant: its bounds only keep a runaway loop finite. */
const HOST_FACTOR = 16;

interface Usage {
  calls: number;
  bytes: number;
}

/** Bounds the work that one built-in has in hand for each app, so that none can use up another's. */
export class Allowances {
  private readonly usages = new WeakMap<App, Usage>();

  /** `what` is the work, in the plural, for refusals. */
  constructor(private readonly what: string) {}

  /** Throws `busy`, having taken nothing. */
  take(requester: Service, calls: number, bytes: number): Allowance {
    const usage = this.usages.get(requester.app) ?? { calls: 0, bytes: 0 };
    this.usages.set(requester.app, usage);
    const factor = requester.trusted ? HOST_FACTOR : 1;
    const allowance = new Allowance(usage, factor * mailboxBytes(requester.limits), calls);
    if (usage.calls + calls > factor * MAX_CALLS || !allowance.tryHold(bytes)) {
      throw new RingfenceError("busy", `its app has too many ${this.what} under way; wait for some to end`);
    }
    usage.calls += calls;
    return allowance;
  }
}

/** What one piece of work holds of its app's share. */
export class Allowance {
  private bytes = 0;

  constructor(
    private readonly usage: Usage,
    private maxBytes: number,
    private calls: number,
  ) {}

  /** Takes `bytes` more, if the app has them left. */
  tryHold(bytes: number): boolean {
    if (this.usage.bytes + bytes > this.maxBytes) return false;
    this.usage.bytes += bytes;
    this.bytes += bytes;
    return true;
  }

  letGo(bytes: number): void {
    this.usage.bytes -= bytes;
    this.bytes -= bytes;
  }

  /** Gives back all that it holds. It can hold nothing after this. */
  release(): void {
    this.letGo(this.bytes);
    this.usage.calls -= this.calls;
    this.calls = 0;
    this.maxBytes = -1;
  }
}
