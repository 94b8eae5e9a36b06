// What a worker thread runs: one long task, its scheduler loop.

import { setImmediate as eventLoopTurn } from "node:timers/promises";
import { recycle } from "../protocol/bytes.js";
import { now } from "../protocol/clock.js";
import { Bell } from "../ring/bell.js";
import { SpinBudget } from "../ring/spin.js";
import { Pulse, type WorkerSetup } from "../routing/control.js";
import { forgetLastGuest } from "./create-guest.js";
import { Seats } from "./seats.js";

/** How often a thread that has work looks for stalled waits and lets its event loop run. */
const CHORES_MS = 100;
/** An idle thread wakes this often, for the watchdog's sake and the collector's. */
const IDLE_MS = 1000;
/** Turns shorter than this follow one another without a look at the rings. */
const POLL_MS = 0.008;
/** A sweep visits every pending call, so there are no more than one in this long. */
const SWEEP_MS = 0.5;

export default async function serve(setup: WorkerSetup): Promise<void> {
  // Refusals are thrown, and a guest can ask for millions. Nobody reads their stacks.
  Error.stackTraceLimit = 0;
  const scheduler = new Scheduler(setup);
  while (scheduler.run()) await eventLoopTurn();
}

class Scheduler {
  private readonly seats: Seats;
  private readonly bell: Bell;
  private readonly pulse: Int32Array;
  private readonly spin = new SpinBudget();
  private sweptAt = 0;

  constructor(setup: WorkerSetup) {
    this.seats = new Seats(setup);
    this.bell = new Bell(setup.bell);
    this.pulse = new Int32Array(setup.pulse);
  }

  /** Serves until chores are due. Returns false once the thread is to end. */
  run(): boolean {
    const { seats } = this;
    const { switchboard, queue } = seats;
    let time = now();
    const choresAt = time + CHORES_MS;
    let isStale = false;
    Atomics.add(this.pulse, Pulse.heartbeat, 1);
    while (!seats.dismissed) {
      seats.catchUp();
      if (switchboard.poll() || isStale) time = now();
      if (time >= this.nextSweep()) {
        this.sweptAt = time;
        switchboard.expire(time);
      }
      for (const until = time + POLL_MS; !queue.isEmpty && time < until; ) time = queue.runNext(time);
      switchboard.flush();
      // Chores come after the pass, so that they do not delay whatever woke the thread.
      if (time >= choresAt) break;
      isStale = queue.isEmpty;
      if (isStale) this.rest(choresAt);
    }
    if (switchboard.calls.size > 0 && seats.waits.look()) seats.outbox.report({ kind: "stalled" });
    seats.measure();
    forgetLastGuest();
    recycle(null);
    seats.graveyard.tend(time);
    switchboard.flush();
    return !seats.dismissed;
  }

  private nextSweep(): number {
    return Math.max(this.seats.switchboard.calls.earliestDeadline, this.sweptAt + SWEEP_MS);
  }

  get hasWork(): boolean {
    return this.seats.switchboard.hasWork || this.seats.hasOrders;
  }

  /** Waits for something to do. */
  private rest(choresAt: number): void {
    const { bell, spin, seats } = this;
    if (spin.spin(this)) return;
    const time = now();
    const hasChores = seats.switchboard.calls.size > 0 || seats.hasUnmeasured || seats.graveyard.isCrowded;
    const wakeAt = Math.min(hasChores ? choresAt : time + IDLE_MS, this.nextSweep());
    bell.arm();
    if (wakeAt > time && !this.hasWork && !seats.dismissed) bell.wait(wakeAt - time);
    bell.disarm();
  }
}
