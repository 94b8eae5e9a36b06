import type { Fault } from "../protocol/errors.js";
import type { Limits } from "../protocol/limits.js";
import type { Contacts } from "../routing/contacts.js";
import type { Endpoint } from "../routing/routes.js";
import { TimeBudget } from "./time-budget.js";

/** The services of one manifest, or one service that was spawned alone, and all that they spawn. */
export class App {
  /** What it may use of the main thread. */
  readonly budget = new TimeBudget();
  /** Its guests' messages that built-ins have taken and not finished, and their bytes. */
  requests = 0;
  requestBytes = 0;
  /** What a manifest's top level gives to each of its services. */
  contacts: readonly unknown[] = [];
  limits: Partial<Limits> = {};

  constructor(
    /** The same after a restart. It is the app's path, unless its manifest sets none. */
    readonly name: string,
    /** What `*` stands for. */
    readonly path: string,
    readonly folder: string,
  ) {}
}

/** What a service may do. Paths and patterns are already resolved. */
export interface Rights {
  readonly contacts: readonly string[];
  readonly listens: readonly string[];
  readonly limits: Limits;
}

/** What runs at a service's path: guest instances on workers, or code on the main thread. */
export interface Runner {
  readonly endpoint: Endpoint;
  readonly commands: readonly string[];
  readonly callers: readonly string[];
  readonly lastError: Fault | null;
  /** What a listing shows of its spec. Never a secret. */
  readonly details: Readonly<Record<string, unknown>>;
  /** Resolves once it has answered or refused all that it was sent. Never rejects. */
  end(): Promise<void>;
}

export type ServiceState = "starting" | "running" | "stopping" | "stopped";

/** Someone who sends and, once mounted, receives. */
export class Service implements Contacts, Rights {
  state: ServiceState = "starting";
  contacts: readonly string[];
  listens: readonly string[];
  limits: Limits;
  /** Only the host itself: the embedder, the CLI and the manifests that they load. */
  trusted = false;
  /** Whose contacts it sends under: its own, or for a mounted built-in its requester's. */
  principal: Service = this;
  /** Null for what the host spawned. */
  parent: Service | null = null;
  /** The first of its line: the service that the host spawned, which may be itself. It never changes. */
  founder: Service = this;
  readonly children = new Set<Service>();
  /** How much of each ancestor's `limits.children` it takes, and how much its descendants take of its own. */
  weight = 1;
  descendants = 0;
  /** Whether the free paths below its own are its to use. They are not if its parent had only the one path. */
  hasSubtree = true;
  /** A launched contact goes to its grandparent when its parent stops. */
  launched = false;
  /** Its spec. A guest that spawns the same child again, as after a crash, gets the one it has. */
  fingerprint = "";
  runner: Runner | null = null;
  /** Offers that it has yet to hear about. */
  offers = 0;
  stopping: Promise<void> | null = null;

  constructor(
    /** What it sends under. */
    readonly id: number,
    readonly path: string,
    /** `wasm`, `script`, `built-in`, `host`, or the name of the built-in that mounted it. */
    public kind: string,
    readonly app: App,
    rights: Rights,
  ) {
    this.contacts = rights.contacts;
    this.listens = rights.listens;
    this.limits = rights.limits;
  }

  get isLive(): boolean {
    return this.state === "starting" || this.state === "running";
  }

  /** The limits of what it spawns, where the spec gives none. */
  get inheritedLimits(): Limits {
    return this.trusted ? { ...this.limits, ...this.app.limits } : this.limits;
  }

  /** For what a built-in does for it after an `await`, which is not charged by itself. The host's own work is free. */
  async onItsTime<Value>(work: () => Value | Promise<Value>): Promise<Value> {
    return this.principal.trusted ? work() : (this.app.budget.run(work) as Value);
  }

  /** Its parent first. */
  ancestors(): Service[] {
    const line: Service[] = [];
    for (let each = this.parent; each !== null; each = each.parent) line.push(each);
    return line;
  }

  isOrDescendsFrom(other: Service): boolean {
    return this === other || this.ancestors().includes(other);
  }
}
