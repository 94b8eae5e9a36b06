import { NO_CHAIN } from "../protocol/envelope.js";
import { type Fault, toError } from "../protocol/errors.js";
import { messageBytes } from "../protocol/limits.js";
import type { Program } from "../protocol/world.js";
import { Callers } from "../routing/callers.js";
import type { Launch, Placement, Report } from "../routing/control.js";
import { type Endpoint, roomFor, type Seat } from "../routing/routes.js";
import type { Rights, Runner, Service } from "./service.js";
import type { Supervisor } from "./supervisor.js";

/** How long a service that is being stopped has to finish what it has accepted. */
const GRACE_MS = 250;

export const PLAIN_LAUNCH: Launch = { chain: NO_CHAIN, held: false, dormant: false };

/** One version of a guest service. */
export interface Deployment extends Rights {
  readonly program: Program;
  /** JSON. */
  readonly config: string;
  readonly replicas: number;
  readonly details: Readonly<Record<string, unknown>>;
}

/** A first instance on its way up. */
export class Launching {
  /** Resolves once it has started, has failed to, or is held. */
  readonly settled: Promise<void>;
  readonly started: Promise<void>;
  held!: () => void;
  succeed!: () => void;
  fail!: (fault: Fault) => void;

  constructor() {
    this.started = new Promise((resolve, reject) => {
      this.succeed = resolve;
      this.fail = (fault) => reject(toError(fault));
    });
    this.settled = new Promise((resolve) => {
      this.held = resolve;
      this.started.then(resolve, () => resolve());
    });
  }
}

/** The main thread's side of a guest service: its seats on the workers, through their whole life. */
export class GuestRunner implements Runner {
  endpoint!: Endpoint;
  commands: readonly string[] = [];
  lastError: Fault | null = null;
  readonly firstLaunch = new Launching();
  private launching: Launching | null = this.firstLaunch;
  /** The thread of each seat. Those beyond the endpoint's were retired by a reload, and finish their mail. */
  readonly seats = new Map<number, number>();
  private readonly seen = new Callers();
  private next: Deployment | null = null;
  private ending: Promise<void> | null = null;
  private ended: (() => void) | null = null;

  constructor(
    readonly service: Service,
    public deployment: Deployment,
    private readonly account: number,
    private readonly supervisor: Supervisor,
  ) {}

  get callers(): readonly string[] {
    return this.seen.list();
  }

  get details(): Readonly<Record<string, unknown>> {
    return this.deployment.details;
  }

  private get first(): Seat {
    return this.endpoint.seats[0];
  }

  start(launch: Launch): void {
    this.arrange();
    for (const seat of this.endpoint.seats)
      this.tell("place", seat.id, this.deployment, seat === this.first ? launch : undefined);
  }

  release(): void {
    this.supervisor.pool.order(this.first.thread, { kind: "release", seat: this.first.id });
  }

  /** Starts a new version beside the old one, which serves until the new one is up. One at a time. */
  replace(deployment: Deployment, launch: Launch): Launching {
    const launching = new Launching();
    this.launching = launching;
    this.next = deployment;
    this.tell("replace", this.first.id, deployment, launch);
    return launching;
  }

  end(): Promise<void> {
    this.failLaunch({ code: "stopped", message: `${this.service.path} was stopped as it started` });
    this.ending ??= new Promise((resolve) => {
      this.ended = resolve;
    });
    for (const [seat, thread] of this.seats) {
      if (!this.supervisor.pool.order(thread, { kind: "remove", seat, graceMs: GRACE_MS })) this.vacated(seat);
    }
    return this.ending;
  }

  hear(report: Extract<Report, { seat: number }>): void {
    if (report.kind === "held") this.launching?.held();
    else if (report.kind === "started") this.started(report.commands);
    else if (report.kind === "removed") this.vacated(report.seat);
    else if (report.kind === "caller") this.seen.add(report.sender);
    else {
      this.lastError = report.fault;
      if (report.kind === "unstarted") this.failLaunch(report.fault);
    }
  }

  seatLost(seat: number, why: string): void {
    this.lastError = { code: "stopped", message: `${this.service.path}: its worker was lost (${why})` };
    if (this.ended) this.vacated(seat);
    else if (seat === this.first.id) this.failLaunch(this.lastError);
  }

  restoreSeat(seat: number): void {
    this.tell("place", seat, this.deployment, seat === this.first.id ? { ...PLAIN_LAUNCH, restored: true } : undefined);
  }

  private started(commands: readonly string[]): void {
    const { launching, next, service } = this;
    this.commands = commands;
    if (launching === null) return;
    this.launching = null;
    this.next = null;
    if (service.state === "starting") service.state = "running";
    if (next) this.adopt(next);
    launching.succeed();
  }

  private adopt(next: Deployment): void {
    const known = new Set(this.seats.keys());
    this.supervisor.redeployed(this, next);
    this.deployment = next;
    this.lastError = null;
    this.arrange();
    for (const seat of this.seats.keys())
      if (seat !== this.first.id) this.tell(known.has(seat) ? "replace" : "place", seat, next);
    this.supervisor.directory.refresh(this.service);
  }

  private failLaunch(fault: Fault): void {
    this.launching?.fail(fault);
    this.launching = null;
    this.next = null;
  }

  private vacated(seat: number): void {
    const thread = this.seats.get(seat) as number;
    this.seats.delete(seat);
    this.supervisor.vacated(this, seat, thread);
    if (this.seats.size === 0) this.ended?.();
  }

  /** Takes as many seats as the replicas can fill, each on a thread of its own. */
  private arrange(): void {
    const { limits, replicas } = this.deployment;
    const count = Math.min(replicas, this.supervisor.pool.size);
    while (this.seats.size < count) this.seats.set(...this.supervisor.takeSeat(this));
    const seats = [...this.seats].slice(0, count).map(([id, thread]) => {
      const { instances, mailbox } = this.shareOf(id, this.deployment);
      return { id, thread, instances, room: roomFor(mailbox) };
    });
    this.endpoint = { seats, timeoutMs: limits.timeoutMs, messageBytes: messageBytes(limits) };
  }

  private shareOf(seat: number, { replicas, limits }: Deployment): { instances: number; mailbox: number } {
    const count = Math.min(replicas, this.supervisor.pool.size);
    const rank = [...this.seats.keys()].indexOf(seat);
    return { instances: Math.max(1, Math.ceil((replicas - rank) / count)), mailbox: Math.ceil(limits.mailbox / count) };
  }

  private tell(kind: "place" | "replace", seat: number, deployment: Deployment, launch?: Launch): void {
    const { id, path, app } = this.service;
    const { program, contacts, limits, config } = deployment;
    const placement: Placement = {
      ...{ seat, senderId: id, path, appPath: app.path, account: this.account },
      ...{ program, contacts, limits, config, launch, ...this.shareOf(seat, deployment) },
    };
    if (this.supervisor.pool.place(this.seats.get(seat) as number, kind, placement) || !launch) return;
    this.failLaunch({ code: "stopped", message: `${path}: its worker is restarting; try again` });
  }
}
