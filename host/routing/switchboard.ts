import { Answer, type Envelope, Kind, type Origin, type Waiter } from "../protocol/envelope.js";
import type { Fault } from "../protocol/errors.js";
import { MAX_CALL_DEPTH } from "../protocol/limits.js";
import { Link, type LinkEnd } from "../ring/link.js";
import { type Call, PendingCalls } from "./calls.js";
import type { Gauges } from "./gauges.js";
import { LostEvents } from "./lost-events.js";
import { type Endpoint, MAIN_THREAD, type Route, type Seat } from "./routes.js";

/** An event up to this size may be sent on the strength of a seat's `room` alone. */
export const MAX_UNACKNOWLEDGED_BYTES = 4096;

/** A mailbox accepts no offer past its deadline. Its sender waits this much longer, to hear of one accepted just before. */
const ACCEPTANCE_MS = 50;

/** What a switchboard needs from the thread that it serves. */
export interface Terminal {
  /** Takes a message for a seat on this thread. It must not run the handler yet. */
  deliver(envelope: Envelope): void;
  report(thread: number, json: string): void;
  warn(path: string, text: string): void;
  /** Called after a batch is fixed and before it is read, so that routes are never older than messages. */
  catchUp(): void;
}

/**
 * One thread's means of sending: its copy of the routes, its links and its pending calls.
 * The main thread and every worker have one, so a message goes straight to its target's thread.
 * Senders check contacts first; nothing here does.
 */
export class Switchboard {
  readonly routes = new Map<string, Route>();
  readonly calls = new PendingCalls();
  private readonly lostEvents = new LostEvents(this.calls, (path, text) => this.terminal.warn(path, text));
  private links: Link[] = [];
  private readonly linkTo: (Link | undefined)[] = [];
  private readonly here: Origin;
  /** On a worker every body is a fresh copy of guest memory; on the main thread it is the caller's. */
  private readonly ownsBodies: boolean;

  constructor(
    readonly thread: number,
    readonly gauges: Gauges,
    private readonly terminal: Terminal,
  ) {
    this.here = { thread, answer: (call, answer) => this.calls.settle(call, answer) };
    this.ownsBodies = thread !== MAIN_THREAD;
  }

  connect(end: LinkEnd): void {
    const link: Link = new Link(
      end,
      {
        envelope: (envelope) => {
          envelope.origin = link;
          this.terminal.deliver(envelope);
        },
        answer: (call, answer) => this.calls.settle(call, answer),
        report: (json) => this.terminal.report(end.thread, json),
      },
      this.ownsBodies,
    );
    this.linkTo[end.thread] = link;
    this.links = [...this.links, link];
  }

  /** Takes in what a lost thread had already sent, then fails the calls that it still owed. */
  disconnect(thread: number, why: string): void {
    const link = this.linkTo[thread];
    if (!link) return;
    if (link.refresh()) link.read();
    link.close();
    this.linkTo[thread] = undefined;
    this.links = this.links.filter((each) => each !== link);
    this.calls.sweep((call) => (call.thread === thread ? Answer.fail("stopped", `${call.target}: ${why}`) : null));
  }

  setRoute(path: string, route: Route | undefined): void {
    if (route) this.routes.set(path, route);
    else this.routes.delete(path);
  }

  /** For a message whose seat went away while it was on its way. */
  turnAway(envelope: Envelope): void {
    if (envelope.isAwaited) envelope.answer(Answer.fail("stopped", `${envelope.target} was stopped`));
    else this.lostEvents.add(envelope.target);
  }

  link(thread: number): Link | undefined {
    return this.linkTo[thread];
  }

  /** Returns a fault if the invoke cannot be sent. Otherwise `waiter` will be settled. */
  invoke(envelope: Envelope, route: Route | undefined, waiter: Waiter, time: number): Fault | null {
    const endpoint = route?.endpoints[0];
    if (endpoint === undefined) {
      return {
        code: "not-found",
        message: `nobody is at ${envelope.target}; spawn a service there, or check the path`,
      };
    }
    if (envelope.size > endpoint.messageBytes) return tooLarge(envelope, endpoint);
    if (envelope.chain.length > MAX_CALL_DEPTH) {
      return {
        code: "busy",
        message: `${MAX_CALL_DEPTH} invokes already wait on one another; use event or invokeAsync`,
      };
    }
    const seat = this.choose(endpoint, envelope.chain);
    if (seat === null) {
      const fix = "use event or invokeAsync, or give it more replicas";
      return { code: "cycle", message: `${envelope.target} is itself waiting for this call to end; ${fix}` };
    }
    if (envelope.deadline <= time) return timedOut(envelope.target);
    if (this.calls.isFull) return TOO_MANY_CALLS;
    envelope.kind = Kind.invoke;
    this.call(envelope, endpoint, seat, waiter, time, this.ownsBodies);
    return null;
  }

  /** Whether every listener is sure to take the event, even after `ahead` more. Changes nothing. */
  hasRoom(route: Route, size: number, ahead: number): boolean {
    if (size > MAX_UNACKNOWLEDGED_BYTES) return false;
    for (const endpoint of route.endpoints) {
      const seat = this.leastLoaded(endpoint.seats);
      if (size > endpoint.messageBytes || this.gauges.load(seat.id) + ahead >= seat.room) return false;
    }
    return true;
  }

  /** Sends an event for which `hasRoom` was true. */
  emit(envelope: Envelope, { endpoints }: Route): void {
    for (let index = 0; index < endpoints.length; index++) {
      const each = index === endpoints.length - 1 ? envelope : envelope.duplicate();
      each.kind = Kind.event;
      this.send(each, this.leastLoaded(endpoints[index].seats), this.ownsBodies);
    }
  }

  /** Sends an event that may not fit. `waiter` is settled once every listener has taken or refused it. */
  offer(envelope: Envelope, { endpoints }: Route, waiter: Waiter, time: number): Fault | null {
    const smallest = endpoints.find((endpoint) => envelope.size > endpoint.messageBytes);
    if (smallest) return tooLarge(envelope, smallest);
    if (this.calls.isFull) return TOO_MANY_CALLS;
    const tally = endpoints.length === 1 ? waiter : new Tally(endpoints.length, waiter);
    for (const endpoint of endpoints) {
      const each = envelope.duplicate();
      const seat = this.choose(endpoint, envelope.chain);
      each.kind = Kind.offer;
      // Waiting for room in a mailbox whose instances all wait for us would be waiting for ever.
      if (seat === null) each.patient = false;
      const owned = this.ownsBodies && endpoints.length === 1;
      this.call(each, endpoint, seat ?? endpoint.seats[0], tally, time, owned);
    }
    return null;
  }

  /** Reads what other threads have sent. Returns whether there was anything. */
  poll(): boolean {
    let any = false;
    for (const link of this.links) {
      if (!link.refresh()) continue;
      this.terminal.catchUp();
      link.read();
      any = true;
    }
    return any;
  }

  get hasWork(): boolean {
    for (const link of this.links) if (link.hasWork) return true;
    return false;
  }

  flush(): void {
    for (const link of this.links) link.flush();
  }

  expire(time: number): void {
    this.calls.sweep((call) => (call.deadline <= time ? expiry(call) : null));
  }

  private call(envelope: Envelope, to: Endpoint, seat: Seat, waiter: Waiter, time: number, owned: boolean): void {
    if (this.linkTo[seat.thread]?.hasRoomFor(envelope.size) === false) {
      waiter.settle(Answer.fail("busy", `the thread of ${envelope.target} is far behind; send more slowly`));
      return;
    }
    envelope.deadline = Math.min(envelope.deadline, time + to.timeoutMs);
    const isOffer = envelope.kind === Kind.offer;
    const call = this.calls.open(waiter, envelope.deadline + (isOffer ? ACCEPTANCE_MS : 0));
    call.thread = seat.thread;
    call.seat = seat.id;
    call.target = envelope.target;
    call.isOffer = isOffer;
    envelope.call = call.id;
    this.send(envelope, seat, owned);
  }

  private send(envelope: Envelope, seat: Seat, owned: boolean): void {
    envelope.seat = seat.id;
    this.gauges.addLoad(seat.id, 1);
    const link = this.linkTo[seat.thread];
    if (link !== undefined) {
      link.send(envelope, owned);
    } else {
      // A seat on a thread that is gone is unknown here too, and is answered as stopped.
      envelope.origin = this.here;
      this.terminal.deliver(envelope);
    }
  }

  /** The best seat that has an instance which is not in `chain`, if there is one. */
  private choose({ seats }: Endpoint, chain: readonly number[]): Seat | null {
    if (seats.length === 1) return isHeldBy(seats[0], chain) ? null : seats[0];
    const open = seats.filter((seat) => !isHeldBy(seat, chain));
    return open.length === 0 ? null : this.leastLoaded(open);
  }

  /** Ties go to the first seat, so that light traffic never starts a second instance. */
  private leastLoaded(seats: readonly Seat[]): Seat {
    let best = seats[0];
    for (let index = 1; index < seats.length; index++) {
      const seat = seats[index];
      if (this.gauges.load(seat.id) * best.instances < this.gauges.load(best.id) * seat.instances) best = seat;
    }
    return best;
  }
}

/** Gathers the answers to one event's offers. */
class Tally implements Waiter {
  private left: number;
  private refusal: Fault | null = null;
  private taken = 0;

  constructor(
    private readonly listeners: number,
    readonly waiter: Waiter,
  ) {
    this.left = listeners;
  }

  settle(answer: Answer): void {
    if (answer.error) this.refusal = answer.error;
    else this.taken++;
    if (--this.left > 0) return;
    const { refusal } = this;
    const reach = `${this.taken} of ${this.listeners} listeners took the event`;
    this.waiter.settle(refusal ? Answer.fail(refusal.code, `${refusal.message} (${reach})`) : Answer.OK);
  }
}

/** Who is really waiting for a call, even if it is one of several offers. */
export function waiterOf(call: Call): Waiter | null {
  return call.waiter instanceof Tally ? call.waiter.waiter : call.waiter;
}

const TOO_MANY_CALLS: Fault = { code: "busy", message: "too many calls are pending; wait for some to end" };

function isHeldBy(seat: Seat, chain: readonly number[]): boolean {
  let waiting = 0;
  for (let index = 0; index < chain.length; index++) if (chain[index] === seat.id) waiting++;
  return waiting >= seat.instances;
}

function tooLarge(envelope: Envelope, { messageBytes }: Endpoint): Fault {
  const sizes = `the message is ${envelope.size} bytes and ${envelope.target} takes ${messageBytes}`;
  return { code: "too-large", message: `${sizes}; send less, or raise its limits.messageMb` };
}

export function timedOut(target: string): Fault {
  const fix = "allow more with the call's timeoutMs and its limits.timeoutMs";
  return { code: "timeout", message: `${target} did not answer by the deadline; ${fix}` };
}

function expiry(call: Call): Answer {
  if (call.seat === 0) return Answer.OK;
  if (call.isOffer) return Answer.fail("busy", `the mailbox of ${call.target} stayed full until the deadline`);
  return new Answer(timedOut(call.target), null);
}
