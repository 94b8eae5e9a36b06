import type { Gauges } from "../routing/gauges.js";
import { SLICE_MS } from "./fiber.js";
import { LogBudget } from "./log-budget.js";

/** What an app used on other threads counts here, up to this many times what it used here. */
const MAX_FOREIGN_WEIGHT = 7;
const SHARE_EVERY_MS = 0.1;

export interface Runnable {
  readonly app: App;
  /** For the queue's own use. */
  queued: boolean;
  nextRunnable: Runnable | null;
  /** Runs for a slice at most, and returns the time at its end. */
  turn(time: number): number;
}

/** What the services of one app share on one thread, so that having more of them buys nothing. */
export class App {
  residents = 0;
  /** Its `invokeAsync` calls that have not ended, and the bytes that these and kept replies hold. */
  backgroundCalls = 0;
  backgroundBytes = 0;
  readonly logBudget = new LogBudget();
  /** The running time that it has been charged. The app with the least goes next. */
  chargedMs = 0;
  /** What it has used here that the other threads have yet to hear of. */
  unsharedMs = 0;
  /** Its total on all threads, in microseconds, when it was last charged. */
  usageSeen = 0;
  /** It is in the heap, or taking its turn. */
  scheduled = false;
  first: Runnable | null = null;
  last: Runnable | null = null;

  constructor(readonly account: number) {}
}

/** Shares the thread equally between apps, and each app's share in turn between its services. */
export class RunQueue {
  private readonly heap: App[] = [];
  private floorMs = 0;

  constructor(private readonly gauges: Gauges) {}

  get isEmpty(): boolean {
    return this.heap.length === 0;
  }

  add(runnable: Runnable): void {
    if (runnable.queued) return;
    runnable.queued = true;
    const { app } = runnable;
    if (app.last === null) app.first = runnable;
    else app.last.nextRunnable = runnable;
    app.last = runnable;
    if (app.scheduled) return;
    // An app that was idle goes ahead of the busy ones, but has saved up no more than a slice.
    app.chargedMs = Math.max(app.chargedMs, this.floorMs - SLICE_MS);
    app.scheduled = true;
    this.push(app);
  }

  /** Gives one turn to whoever is next, and returns the time at its end. */
  runNext(time: number): number {
    const app = this.pop();
    const runnable = app.first as Runnable;
    app.first = runnable.nextRunnable;
    if (app.first === null) app.last = null;
    runnable.nextRunnable = null;
    runnable.queued = false;
    if (app.chargedMs > this.floorMs) this.floorMs = app.chargedMs;
    const end = runnable.turn(time);
    this.charge(app, end - time);
    app.scheduled = app.first !== null;
    if (app.scheduled) this.push(app);
    return end;
  }

  private charge(app: App, usedMs: number): void {
    app.chargedMs += usedMs;
    app.unsharedMs += usedMs;
    if (app.unsharedMs < SHARE_EVERY_MS) return;
    const microseconds = (app.unsharedMs * 1000) | 0;
    const before = this.gauges.addUsage(app.account, microseconds);
    const foreignMs = ((before - app.usageSeen) >>> 0) / 1000;
    app.usageSeen = (before + microseconds) | 0;
    app.chargedMs += Math.min(foreignMs, MAX_FOREIGN_WEIGHT * app.unsharedMs);
    app.unsharedMs = 0;
  }

  private push(app: App): void {
    const { heap } = this;
    let at = heap.length;
    for (; at > 0 && heap[(at - 1) >> 1].chargedMs > app.chargedMs; at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = app;
  }

  private pop(): App {
    const { heap } = this;
    const least = heap[0];
    const moved = heap.pop() as App;
    if (heap.length === 0) return least;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && heap[child + 1].chargedMs < heap[child].chargedMs) child++;
      if (heap[child].chargedMs >= moved.chargedMs) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = moved;
    return least;
  }
}
