import type { Broker } from "../broker/broker.js";
import type { Seated } from "../broker/desks.js";
import { formatCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import { Answer, type Envelope, Kind } from "../protocol/envelope.js";
import type { Fault } from "../protocol/errors.js";
import { MEBIBYTE } from "../protocol/limits.js";
import { quote } from "../protocol/text.js";
import { Mailbox } from "../routing/mailbox.js";
import { type Endpoint, MAIN_THREAD } from "../routing/routes.js";
import type { Dispatch } from "./dispatch.js";
import type { Claim } from "./ranking.js";
import type { Session } from "./session.js";

/** Events that one far mailbox has yet to take. A hundred hosts' worth fit where its paused senders wait. */
const MAX_UNTAKEN_EVENTS = 128;
const MAX_UNTAKEN_BYTES = MEBIBYTE / 4;
const MIN_MAILBOX_BYTES = 16 * MEBIBYTE;
const QUIET_MS = 1000;

/** A receiver on another host. */
export interface Copy extends Claim {
  readonly session: Session;
}

/**
 * The seat that stands here for one service or listener on other hosts. Its mailbox holds what the
 * network or the far mailbox has no room for, so senders are paused, refused and served in turn
 * just as they are by a local one.
 */
export class Relay implements Seated {
  /** By path. An entry outlives its route for a moment, for the messages that were already on their way. */
  readonly copies = new Map<string, readonly Copy[]>();
  isClosed = false;
  private readonly mailbox: Mailbox;
  /** Out of the mailbox, and next to be sent. */
  private held: Envelope | null = null;
  /** By host, so that a copy which is stuck holds up no other. */
  private readonly untaken = new Map<Session, { events: number; bytes: number }>();
  private turn = 0;
  private lost = 0;
  private quietUntil = 0;

  constructor(
    readonly seat: number,
    private readonly broker: Broker,
    private readonly dispatch: Dispatch,
  ) {
    this.mailbox = new Mailbox(1, MIN_MAILBOX_BYTES, () => broker.gauges.addLoad(this.seat, -1));
  }

  /** Whether it has accepted anything that no other host has yet. */
  get isBusy(): boolean {
    return this.held !== null || this.mailbox.count > 0 || this.untaken.size > 0;
  }

  /** Where copies differ in their limits, each host still enforces its own. */
  serve(path: string, copies: readonly Copy[]): Endpoint {
    const most = (limit: "timeoutMs" | "messageBytes" | "room"): number =>
      Math.max(...copies.map(({ receiver }) => receiver[limit]));
    const [room, messageBytes] = [most("room"), most("messageBytes")];
    this.copies.set(path, copies);
    this.mailbox.limit = Math.max(1, 2 * room);
    this.mailbox.byteLimit = Math.max(4 * messageBytes, MIN_MAILBOX_BYTES);
    const seats = [{ id: this.seat, thread: MAIN_THREAD, instances: 1, room }];
    return { seats, timeoutMs: most("timeoutMs"), messageBytes, isRemote: true };
  }

  deliver(envelope: Envelope): void {
    this.mailbox.put(envelope);
    this.sendWaiting();
  }

  close(): void {
    this.isClosed = true;
    this.broker.desks.vacate(this);
  }

  private readonly resume = (): void => {
    this.sendWaiting();
    this.broker.pump.sent();
  };

  private sendWaiting(): void {
    for (;;) {
      const envelope = this.held ?? (this.mailbox.count > 0 ? this.mailbox.take(now()) : null);
      if (envelope === null) return;
      const copies = this.copies.get(envelope.target) ?? [];
      const copy = this.choose(copies);
      if (copy && !this.hasRoomAt(copy.session)) {
        this.held = envelope;
        for (const { session } of copies) if (!session.stream.hasRoom) session.waitingForRoom.add(this.resume);
        return;
      }
      this.held = null;
      this.broker.gauges.addLoad(this.seat, -1);
      if (copy === undefined)
        this.conclude(envelope, Answer.fail("stopped", `the host of ${envelope.target} went away`));
      else if (envelope.kind === Kind.invoke) this.sendInvoke(envelope, copy);
      else this.sendEvent(envelope, copy);
    }
  }

  private hasRoomAt(session: Session): boolean {
    const untaken = this.untaken.get(session);
    const isTaking = !untaken || (untaken.events < MAX_UNTAKEN_EVENTS && untaken.bytes < MAX_UNTAKEN_BYTES);
    return isTaking && session.stream.hasRoom;
  }

  private sendInvoke(envelope: Envelope, copy: Copy): void {
    const settle = (answer: Answer): void => {
      envelope.answer(answer);
      this.broker.pump.sent();
    };
    this.dispatch.send(envelope, copy, { settle });
  }

  private sendEvent(envelope: Envelope, copy: Copy): void {
    const untaken = this.untaken.get(copy.session) ?? { events: 0, bytes: 0 };
    this.untaken.set(copy.session, untaken);
    untaken.events++;
    untaken.bytes += envelope.size;
    const settle = (answer: Answer): void => {
      untaken.bytes -= envelope.size;
      if (--untaken.events === 0) this.untaken.delete(copy.session);
      this.conclude(envelope, answer);
      this.resume();
    };
    this.dispatch.send(envelope, copy, { settle });
  }

  /** The copy whose host has least in hand. Equals take turns, and those in doubt come last. */
  private choose(copies: readonly Copy[]): Copy | undefined {
    if (copies.length === 1) return copies[0].session.isOpen ? copies[0] : undefined;
    let best: Copy | undefined;
    let least = Number.POSITIVE_INFINITY;
    this.turn++;
    for (let index = 0; index < copies.length; index++) {
      const copy = copies[(this.turn + index) % copies.length];
      const { session, receiver } = copy;
      const doubts =
        (session.member.isOverdue ? 4 : 0) + (receiver.isStarting ? 2 : 0) + (this.hasRoomAt(session) ? 0 : 1);
      const cost = doubts * 2 ** 32 + session.load;
      if (session.isOpen && cost < least) [best, least] = [copy, cost];
    }
    return best;
  }

  private conclude(envelope: Envelope, answer: Answer): void {
    if (envelope.isAwaited) envelope.answer(answer);
    else if (answer.error) this.reportLoss(envelope, answer.error);
  }

  /** A host takes many events with it when it goes, so they are counted and logged together. */
  private reportLoss(envelope: Envelope, { message }: Fault): void {
    if (this.lost++ > 0) return;
    const report = (): void => {
      const what = `the event ${quote(envelope.command)} from ${envelope.sender}`;
      const more = this.lost > 1 ? `, and ${this.lost - 1} more,` : "";
      [this.lost, this.quietUntil] = [0, now() + QUIET_MS];
      this.broker.logs.write(
        "warn",
        envelope.target,
        `${what}${more} may not have arrived: ${message}`,
        formatCid(envelope),
      );
    };
    if (now() < this.quietUntil) setTimeout(report, QUIET_MS).unref();
    else queueMicrotask(report);
  }
}
