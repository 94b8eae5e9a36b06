import { copy } from "../protocol/bytes.js";
import { now } from "../protocol/clock.js";
import type { Envelope } from "../protocol/envelope.js";
import type { Message } from "../protocol/message.js";
import type { Gauges } from "../routing/gauges.js";
import { MAIN_THREAD } from "../routing/routes.js";
import { Desk, type DeskOptions, type Office } from "./desk.js";
import type { Ids } from "./ids.js";
import type { Logs } from "./logs.js";
import type { LocalWork } from "./pump.js";

const RUN_MS = 1;

/** Whatever has a seat on the main thread. `deliver` may be called while a ring is being read. */
export interface Seated {
  readonly seat: number;
  readonly isClosed: boolean;
  deliver(envelope: Envelope): void;
}

/** The seats on the main thread, which take turns. */
export class Desks implements Office, LocalWork {
  current: Message | null = null;
  private readonly desks = new Map<number, Seated>();
  private readonly ready: Desk[] = [];

  constructor(
    readonly gauges: Gauges,
    readonly logs: Logs,
    private readonly seats: Ids,
    readonly sent: () => void,
  ) {}

  get hasWork(): boolean {
    return this.ready.length > 0;
  }

  /** Throws `busy` unless a desk could be opened. */
  checkRoom(): void {
    this.seats.checkRoom(1);
  }

  open(options: DeskOptions): Desk {
    return this.seat((seat) => new Desk(seat, options, this));
  }

  /** Gives a seat to what `make` returns, until `vacate`. */
  seat<Made extends Seated>(make: (seat: number) => Made): Made {
    const made = make(this.seats.take());
    this.gauges.reset(made.seat);
    this.desks.set(made.seat, made);
    return made;
  }

  /** Returns false if there is no such seat. */
  deliver(envelope: Envelope): boolean {
    const desk = this.desks.get(envelope.seat);
    if (desk === undefined || desk.isClosed) return false;
    // A sender on this thread may change its body before the handler runs.
    if (envelope.origin?.thread === MAIN_THREAD) envelope.body = copy(envelope.body);
    desk.deliver(envelope);
    return true;
  }

  schedule(desk: Desk): void {
    desk.scheduled = true;
    this.ready.push(desk);
  }

  run(): void {
    let time = now();
    for (const until = time + RUN_MS; time < until && this.ready.length > 0; ) {
      const desk = this.ready.shift() as Desk;
      desk.scheduled = false;
      time = desk.turn(time, until);
    }
  }

  vacate(desk: Seated): void {
    if (this.desks.delete(desk.seat)) this.seats.give(desk.seat);
  }
}
