import { now } from "../protocol/clock.js";
import { Bell } from "../ring/bell.js";
import { SpinBudget } from "../ring/spin.js";
import type { Switchboard } from "../routing/switchboard.js";

/** The longest that passes follow one another before timers and sockets get their turn. */
const STREAK_MS = 1;
/** While a pass is about to run anyway, only the first of each this many sends is published alone. */
const SENDS_PER_FLUSH = 8;
const MAX_TIMER_MS = 2 ** 31 - 1;
const SETTLED = Promise.resolve();

/** Work that is waiting on the main thread itself. */
export interface LocalWork {
  readonly hasWork: boolean;
  run(): void;
}

/**
 * Drives the main thread's switchboard from its event loop.
 *
 * While answers keep coming, each pass follows as soon as the promises of the last have run, since
 * a turn of the event loop costs more than a call. When they stop, it sleeps on its bell.
 */
export class Pump {
  readonly bell = new Bell();
  private readonly spin = new SpinBudget();
  private state: "asleep" | "due" | "imminent" | "closed" = "asleep";
  private isListening = false;
  private streakEndsAt = 0;
  private unflushed = 0;
  private timer: NodeJS.Timeout | undefined;
  private timerAt = Number.POSITIVE_INFINITY;

  constructor(
    private readonly switchboard: Switchboard,
    private readonly local: LocalWork,
  ) {}

  /** Call after sending or answering anything. */
  sent(): void {
    if (this.state === "imminent" && this.unflushed++ % SENDS_PER_FLUSH !== 0) return;
    this.switchboard.flush();
    this.wake();
  }

  readonly wake = (): void => {
    if (this.state !== "asleep") return;
    this.bell.disarm();
    this.state = "due";
    setImmediate(this.begin);
  };

  close(): void {
    this.state = "closed";
    clearTimeout(this.timer);
    this.bell.arm();
    this.bell.ring();
  }

  private readonly begin = (): void => {
    if (this.state === "closed") return;
    const time = now();
    this.streakEndsAt = time + STREAK_MS;
    this.state = "imminent";
    if (time >= this.switchboard.calls.earliestDeadline) {
      // An answer that has already arrived is not late, however long this thread was kept from it.
      this.switchboard.poll();
      this.switchboard.expire(time);
    }
    if (this.pass() || this.await()) SETTLED.then(this.afterPromises);
    else this.sleep();
  };

  /** A tick that is queued from a promise runs once all promises have. */
  private readonly afterPromises = (): void => process.nextTick(this.afterTicks);

  /** A pass that is itself a promise job runs straight on into those that it resolves. */
  private readonly afterTicks = (): void => void SETTLED.then(this.proceed);

  private readonly proceed = (): void => {
    if (this.state === "closed") return;
    this.switchboard.flush();
    if (now() < this.streakEndsAt && (this.pass() || this.await())) {
      SETTLED.then(this.afterPromises);
    } else {
      this.state = "due";
      setImmediate(this.begin);
    }
  };

  private pass(): boolean {
    let any = this.switchboard.poll();
    if (this.local.hasWork) {
      this.local.run();
      any = true;
    }
    this.switchboard.flush();
    this.unflushed = 0;
    return any;
  }

  /** Spins a little for an answer, if any is owed, and makes a pass if one comes. */
  private await(): boolean {
    const { switchboard, spin } = this;
    return switchboard.calls.size > 0 && spin.spin(switchboard) && this.pass();
  }

  private sleep(): void {
    if (this.state === "closed") return;
    this.state = "asleep";
    this.bell.arm();
    if (this.switchboard.hasWork) {
      this.wake();
      return;
    }
    this.setTimer(this.switchboard.calls.earliestDeadline);
    if (this.isListening) return;
    this.isListening = true;
    this.bell.waitAsync().then(this.rung);
  }

  private readonly rung = (): void => {
    this.isListening = false;
    if (this.state !== "asleep") return;
    this.bell.disarm();
    this.begin();
  };

  private setTimer(deadline: number): void {
    if (deadline >= this.timerAt) return;
    clearTimeout(this.timer);
    this.timerAt = deadline;
    const fire = (): void => {
      this.timerAt = Number.POSITIVE_INFINITY;
      this.wake();
    };
    this.timer = setTimeout(fire, Math.min(Math.ceil(deadline - now()), MAX_TIMER_MS));
  }
}
