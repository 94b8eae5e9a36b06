import { RingfenceError } from "../protocol/errors.js";
import { HOST_PATH } from "../protocol/path.js";
import type { Launch, Report } from "../routing/control.js";
import { Stat } from "../routing/gauges.js";
import type { Switchboard } from "../routing/switchboard.js";
import { Deadlocks } from "./deadlocks.js";
import type { Directory } from "./directory.js";
import { type Deployment, GuestRunner } from "./guest-runner.js";
import { Ids } from "./ids.js";
import type { Logs } from "./logs.js";
import { Pool, type PoolEvents } from "./pool.js";
import type { Pump } from "./pump.js";
import type { App, Service } from "./service.js";

/**
 * Each Wasm memory reserves gigabytes of address space, and the engine fails at about 13,000 in a
 * process. The rest is left for dead instances that await collection.
 */
export const MAX_INSTANCES = 11_000;

/** Counted across all hosts, since they share the process's address space. */
let reservedInstances = 0;

/** Places guest services on workers, hears how they fare, and brings them back with a lost worker. */
export class Supervisor implements PoolEvents {
  readonly pool: Pool;
  private readonly deadlocks: Deadlocks;
  private readonly runners = new Map<number, GuestRunner>();
  /** How many seats each thread has; index 0 is the main thread's, and unused. */
  private readonly population: number[];
  private readonly accountIds = new Ids();
  private readonly accounts = new Map<App, { id: number; runners: number }>();

  constructor(
    workers: number,
    private readonly switchboard: Switchboard,
    private readonly pump: Pump,
    readonly directory: Directory,
    private readonly logs: Logs,
    private readonly seatIds: Ids,
  ) {
    this.pool = new Pool(workers, switchboard, pump.bell, this);
    this.deadlocks = new Deadlocks(this.pool);
    this.population = new Array<number>(workers + 1).fill(0);
  }

  /** Throws `busy` unless this many more instances can be promised. */
  checkRoom(instances: number): void {
    this.seatIds.checkRoom(Math.min(instances, this.pool.size));
    if (reservedInstances + instances <= MAX_INSTANCES) return;
    const full = `one process runs ${MAX_INSTANCES} instances at most, and ${reservedInstances} are spoken for`;
    throw new RingfenceError("busy", `${full}; stop some services, or use fewer replicas`);
  }

  /** Seats a service and starts its first instance. Its runner's `firstLaunch` tells how that goes. */
  launch(service: Service, deployment: Deployment, launch: Launch): GuestRunner {
    this.checkRoom(deployment.replicas);
    reservedInstances += deployment.replicas;
    const account = this.accounts.get(service.app) ?? { id: this.accountIds.take(), runners: 0 };
    account.runners++;
    this.accounts.set(service.app, account);
    const runner = new GuestRunner(service, deployment, account.id, this);
    runner.start(launch);
    return runner;
  }

  hear(json: string): void {
    const report: Report = JSON.parse(json);
    if (report.kind === "log") this.logs.write(report.level, report.path, report.text, report.cid);
    else if (report.kind === "stalled") this.deadlocks.suspect();
    else if (report.kind === "waits") this.deadlocks.heard(report.round, report.waits);
    else this.runners.get(report.seat)?.hear(report);
  }

  /** A new seat for the runner, and its thread: the emptiest on which it has none. */
  takeSeat(runner: GuestRunner): [seat: number, thread: number] {
    const { population } = this;
    const used = new Set(runner.seats.values());
    let best = 0;
    for (let thread = 1; thread < population.length; thread++) {
      if (!used.has(thread) && (best === 0 || population[thread] < population[best])) best = thread;
    }
    const seat = this.seatIds.take();
    this.switchboard.gauges.reset(seat);
    this.runners.set(seat, runner);
    population[best]++;
    return [seat, best];
  }

  redeployed({ service, deployment }: GuestRunner, next: Deployment): void {
    reservedInstances += next.replicas - deployment.replicas;
    service.contacts = next.contacts;
    service.listens = next.listens;
    service.limits = next.limits;
  }

  vacated(runner: GuestRunner, seat: number, thread: number): void {
    this.runners.delete(seat);
    this.seatIds.give(seat);
    this.population[thread]--;
    if (runner.seats.size > 0) return;
    reservedInstances -= runner.deployment.replicas;
    const { app } = runner.service;
    const account = this.accounts.get(app);
    if (!account || --account.runners > 0) return;
    this.accounts.delete(app);
    this.accountIds.give(account.id);
  }

  lost(thread: number, why: string): void {
    const { gauges } = this.switchboard;
    const seats = this.seatsOn(thread);
    const unfinished = seats.reduce((sum, [seat]) => sum + gauges.load(seat), 0);
    const toll = `with ${seats.length} services and ${unfinished} unfinished messages; its services start afresh`;
    this.logs.write("error", HOST_PATH, `worker ${thread} was lost (${why}) ${toll}`);
    for (const [seat, runner] of seats) {
      gauges.addStat(seat, Stat.crashes, 1);
      runner.seatLost(seat, why);
    }
    this.deadlocks.startOver();
  }

  restarted(thread: number): void {
    const { gauges } = this.switchboard;
    for (const [seat, runner] of this.seatsOn(thread)) {
      gauges.addLoad(seat, -gauges.load(seat));
      runner.restoreSeat(seat);
    }
    this.pump.wake();
  }

  /** Ends the workers at once, and with them every guest. */
  async close(): Promise<void> {
    const closing = this.pool.close();
    for (const runner of new Set(this.runners.values())) runner.end();
    await closing;
  }

  private seatsOn(thread: number): [number, GuestRunner][] {
    return [...this.runners].filter(([seat, runner]) => runner.seats.get(seat) === thread);
  }
}
