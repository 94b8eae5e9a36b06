import type { Broker } from "../broker/broker.js";
import type { Desk, Handler } from "../broker/desk.js";
import type { Listener } from "../broker/directory.js";
import type { Envelope } from "../protocol/envelope.js";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import { DEFAULT_LIMITS, type Limits, readLimits } from "../protocol/limits.js";
import { covers, resolvePath } from "../protocol/path.js";

export interface ListenOptions {
  /** How many messages may be in hand at once. The default is 1024. */
  readonly concurrency?: number;
  readonly limits?: Partial<Pick<Limits, "mailbox" | "messageMb" | "timeoutMs">>;
}

export interface Subscription {
  readonly path: string;
  /** Stops listening. Invokes that are still waiting fail with `stopped`. */
  close(): void;
}

/** Host code's place at a path, in whichever form it listens. */
export class Listening implements Subscription {
  readonly path: string;
  readonly desk: Desk;
  /** Its messages wait until someone asks for them, so closing the host does not wait for them. */
  isPulled = false;
  /** Gets the events that were accepted but not handled when it closed. */
  onClose: (unhandled: readonly Envelope[]) => void = (unhandled) => {
    if (unhandled.length > 0)
      this.broker.logs.write("warn", this.path, `a listener closed with ${unhandled.length} events unhandled`);
  };
  private readonly listener: Listener;

  constructor(
    private readonly broker: Broker,
    typed: string,
    handler: Handler,
    options: ListenOptions,
    private readonly open: Set<Listening>,
  ) {
    const fields = new Fields(options, ["concurrency", "limits"], "options");
    const path = resolvePath(typed, "/");
    if (covers("/services/**", path))
      throw new RingfenceError("invalid", `path: ${path} is for built-ins; choose another`);
    const limits = { ...DEFAULT_LIMITS, ...readLimits(fields.raw("limits"), "options.limits") };
    const concurrency = fields.number("concurrency", { min: 1, max: 1_000_000 }) ?? 1024;
    this.path = path;
    this.desk = broker.desks.open({ path, handler, limits, concurrency });
    this.listener = { endpoint: this.desk.endpoint, service: null };
    broker.directory.listen(path, this.listener);
    open.add(this);
  }

  close(): void {
    if (!this.open.delete(this)) return;
    this.broker.directory.unlisten(this.path, this.listener);
    this.onClose(this.desk.close());
  }
}
