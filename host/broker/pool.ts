import { Piscina } from "piscina";
import { THREAD_FLAGS } from "../protocol/thread-flags.js";
import type { Bell } from "../ring/bell.js";
import { createLinkEnds } from "../ring/link.js";
import type { Order, Placement } from "../routing/control.js";
import { MAIN_THREAD } from "../routing/routes.js";
import type { Switchboard } from "../routing/switchboard.js";
import { WorkerThread } from "./worker-thread.js";

/**
 * A worker beats at least once a second, idle or not, and no guest can keep it from that. Silence
 * is counted in checks rather than in time, so a stalled or suspended process condemns nobody.
 */
const CHECK_MS = 1000;
const MAX_SILENT_CHECKS = 10;
const STABLE_MS = 10_000;
const MAX_RESTART_DELAY_MS = 5000;

export interface PoolEvents {
  /** Its calls in flight have been failed. Until `restarted`, orders for it go nowhere. */
  lost(thread: number, why: string): void;
  /** It has fresh rings and the routes, and no seats. */
  restarted(thread: number): void;
}

/** The worker threads, numbered from 1. Piscina owns them; each runs one long task. */
export class Pool {
  private readonly piscina: Piscina;
  private readonly workers = new Map<number, WorkerThread>();
  private readonly watchdog = setInterval(() => this.checkPulses(), CHECK_MS);
  private readonly restarts = new Set<NodeJS.Timeout>();
  private closed = false;

  constructor(
    readonly size: number,
    private readonly switchboard: Switchboard,
    private readonly bell: Bell,
    private readonly events: PoolEvents,
  ) {
    this.piscina = new Piscina({
      filename: new URL("../worker/thread.js", import.meta.url).href,
      minThreads: size,
      maxThreads: size,
      atomics: "disabled",
      recordTiming: false,
      env: {},
      execArgv: THREAD_FLAGS,
    });
    // A thread that dies fails its task, which is how we hear of it.
    this.piscina.on("error", () => {});
    for (let thread = 1; thread <= size; thread++) this.start(thread, 0);
  }

  get threads(): number[] {
    return [...this.workers.keys()];
  }

  /** Returns false if that worker is down. */
  order(thread: number, order: Order): boolean {
    const worker = this.workers.get(thread);
    worker?.order(order);
    return worker !== undefined;
  }

  /** Returns false if that worker is down. */
  place(thread: number, kind: "place" | "replace", placement: Placement): boolean {
    const worker = this.workers.get(thread);
    worker?.place(kind, placement);
    return worker !== undefined;
  }

  broadcast(order: Order): void {
    for (const worker of this.workers.values()) worker.order(order);
  }

  async close(): Promise<void> {
    this.closed = true;
    clearInterval(this.watchdog);
    for (const timer of this.restarts) clearTimeout(timer);
    this.broadcast({ kind: "exit" });
    for (const thread of this.threads) this.drop(thread, "the host closed");
    await this.piscina.destroy();
  }

  private start(thread: number, delayedMs: number): void {
    const worker = new WorkerThread(thread, this.piscina, this.switchboard.gauges);
    const [ours, theirs] = createLinkEnds({ thread: MAIN_THREAD, bell: this.bell }, worker);
    this.switchboard.connect(ours);
    worker.order({ kind: "connect", end: theirs });
    for (const peer of this.workers.values()) {
      const [peers, its] = createLinkEnds(peer, worker);
      peer.order({ kind: "connect", end: peers });
      worker.order({ kind: "connect", end: its });
    }
    for (const [path, route] of this.switchboard.routes) worker.order({ kind: "route", path, route });
    this.workers.set(thread, worker);
    const startedAt = Date.now();
    worker.ended.then((why) => {
      if (this.closed) return;
      const delayMs = Date.now() - startedAt > STABLE_MS ? 0 : Math.min(2 * delayedMs + 10, MAX_RESTART_DELAY_MS);
      this.drop(thread, "its worker was lost");
      this.broadcast({ kind: "disconnect", thread });
      this.events.lost(thread, why);
      if (delayedMs === 0 || delayMs === 0) this.restart(thread, delayMs);
      else this.restartLater(thread, delayMs);
    });
  }

  private restart(thread: number, delayedMs: number): void {
    this.start(thread, delayedMs);
    this.events.restarted(thread);
  }

  private restartLater(thread: number, delayMs: number): void {
    const timer = setTimeout(() => {
      this.restarts.delete(timer);
      this.restart(thread, delayMs);
    }, delayMs);
    this.restarts.add(timer);
  }

  private drop(thread: number, why: string): void {
    this.workers.delete(thread);
    this.switchboard.disconnect(thread, why);
  }

  private checkPulses(): void {
    for (const worker of this.workers.values()) {
      if (worker.checkPulse() >= MAX_SILENT_CHECKS) worker.terminate("it hung");
    }
  }
}
