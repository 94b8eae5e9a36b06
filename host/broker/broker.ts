import { createHash } from "node:crypto";
import { now } from "../protocol/clock.js";
import { Answer } from "../protocol/envelope.js";
import { DEFAULT_LIMITS, LIMIT_RANGES, type Limits } from "../protocol/limits.js";
import { HOST_PATH, PUBLISH_PATH } from "../protocol/path.js";
import { Gauges } from "../routing/gauges.js";
import { MAIN_THREAD } from "../routing/routes.js";
import { Switchboard } from "../routing/switchboard.js";
import { Desks } from "./desks.js";
import { Directory } from "./directory.js";
import { Ids } from "./ids.js";
import { describeService, pendingAt, type ServiceInfo } from "./listing.js";
import { type Behaviour, type Commands, dispatch, LocalRunner } from "./local-runner.js";
import { Logs } from "./logs.js";
import { Post } from "./post.js";
import { Pump } from "./pump.js";
import { NO_RIGHTS, Registry } from "./registry.js";
import type { Runner, Service } from "./service.js";
import { Supervisor } from "./supervisor.js";

/** A built-in takes whatever a sender may send, and waits as long as its slowest work may take. */
const BUILT_IN_LIMITS: Limits = {
  ...DEFAULT_LIMITS,
  timeoutMs: 600_000,
  messageMb: LIMIT_RANGES.messageMb.max,
  mailbox: 65_536,
};

/** The commands of built-ins that change who is at a path, or who may send there. */
const ROUTE_COMMANDS = new Set(["spawn", "load", "reload", "stop", "listen", "unlisten", "grant", "revoke"]);

/** What a built-in's `spawn` puts at a path. */
export interface Mounting {
  /** The built-in's name, such as `timer`. */
  readonly kind: string;
  readonly requester: Service;
  /** Already resolved. */
  readonly path: string;
  /** The text of the spec. A guest that sends the same one again gets the service that it has. */
  readonly fingerprint: string;
  /** Where they differ from the requester's. */
  readonly limits?: Partial<Limits>;
}

/** The main thread's parts, put together. */
export class Broker {
  readonly logs = new Logs();
  readonly gauges = new Gauges();
  readonly directory = new Directory();
  readonly registry = new Registry(this.directory);
  readonly switchboard: Switchboard;
  readonly desks: Desks;
  readonly pump: Pump;
  readonly post: Post;
  readonly supervisor: Supervisor;

  constructor(workers: number) {
    const seatIds = new Ids();
    this.desks = new Desks(this.gauges, this.logs, seatIds, () => this.pump.sent());
    this.switchboard = new Switchboard(MAIN_THREAD, this.gauges, {
      deliver: (envelope) => this.desks.deliver(envelope) || this.switchboard.turnAway(envelope),
      report: (_thread, json) => this.supervisor.hear(json),
      warn: (path, text) => this.logs.write("warn", path, text),
      catchUp: () => {},
    });
    this.pump = new Pump(this.switchboard, this.desks);
    this.post = new Post(this.switchboard, this.pump, this.logs);
    this.supervisor = new Supervisor(workers, this.switchboard, this.pump, this.directory, this.logs, seatIds);
    this.directory.watch((path, route) => {
      this.switchboard.setRoute(path, route);
      this.supervisor.pool.broadcast({ kind: "route", path, route });
    });
    this.pump.wake();
  }

  mountBuiltIn(path: string, commands: Commands): void {
    const { registry } = this;
    const service = registry.create(path, "built-in", registry.host.app, { ...NO_RIGHTS, limits: BUILT_IN_LIMITS });
    service.runner = new LocalRunner(
      path,
      { commands: this.spreading(commands) },
      BUILT_IN_LIMITS,
      this.desks,
      registry,
    );
    this.directory.mount(registry.enrol(service));
  }

  /**
   * Mounts host code as a service of the requester's: listed, counted against its quota, stopped
   * with it, and sending with its rights. `make` runs only once the path is known to be free, and
   * if it throws nothing is mounted.
   */
  mount({ kind, requester, path, fingerprint, limits }: Mounting, make: (service: Service) => Behaviour): Service {
    const { registry } = this;
    // The text may be padded to any length, and may hold secrets.
    const digest = createHash("sha256").update(`${kind} `).update(fingerprint).digest("hex");
    const twin = registry.twin(requester, path, digest);
    if (twin) return twin;
    const rights = { ...NO_RIGHTS, limits: { ...requester.inheritedLimits, ...limits } };
    const service = registry.create(path, kind, registry.appFor(requester, path), rights);
    service.principal = requester.principal;
    service.fingerprint = digest;
    this.desks.checkRoom();
    registry.mount(service, requester, () => new LocalRunner(path, make(service), rights.limits, this.desks, registry));
    service.state = "running";
    return service;
  }

  describe(service: Service): ServiceInfo {
    return describeService(service, this.directory, this.gauges);
  }

  /** Waits until no service has a message waiting or in hand and `isQuiet` agrees, or the time is up. */
  async drain(limitMs: number, isQuiet: () => boolean): Promise<void> {
    const until = now() + limitMs;
    // A message can move from a seat not yet looked at to one already seen, so look twice.
    for (let quiet = 0; quiet < 2; ) {
      quiet = this.pending() === 0 && this.switchboard.calls.size === 0 && isQuiet() ? quiet + 1 : 0;
      if (quiet === 0 && now() >= until) {
        this.logs.write("warn", HOST_PATH, `closing after ${limitMs} ms with ${this.pending()} messages unfinished`);
        return;
      }
      await new Promise((resolve) => (quiet > 0 ? setImmediate(resolve) : setTimeout(resolve, 2)));
    }
  }

  /** Ends every service, and leaves no call pending. */
  async close(): Promise<void> {
    this.registry.close();
    this.post.isClosed = true;
    const workersEnded = this.supervisor.close();
    this.switchboard.calls.sweep(() => Answer.fail("stopped", "the host closed"));
    await Promise.all([workersEnded, ...this.directory.services().map((service) => this.registry.stop(service))]);
    this.pump.close();
  }

  /** In a cluster, a change is answered once it holds on the other hosts too. */
  private spreading(commands: Commands): Commands {
    const { otherHosts } = this.directory;
    if (otherHosts === null) return commands;
    return (message, requester) => {
      const result = dispatch(commands, message, requester);
      // A durable message goes to its built-in under a command of the publisher's choice.
      if (!ROUTE_COMMANDS.has(message.command) || message.target === PUBLISH_PATH) return result;
      return Promise.resolve(result).then((value) => otherHosts.settled().then(() => value));
    };
  }

  private pending(): number {
    const loads = this.directory.services().map(({ runner }) => pendingAt((runner as Runner).endpoint, this.gauges));
    return loads.reduce((sum, load) => sum + Math.max(0, load), 0);
  }
}
