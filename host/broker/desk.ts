import { formatCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import { Answer, type Envelope, Kind } from "../protocol/envelope.js";
import { type Fault, toFault } from "../protocol/errors.js";
import { type Limits, mailboxBytes, messageBytes } from "../protocol/limits.js";
import { LogLimit } from "../protocol/log-limit.js";
import { Message, toAnswer } from "../protocol/message.js";
import { quote } from "../protocol/text.js";
import { Callers } from "../routing/callers.js";
import { type Gauges, Stat } from "../routing/gauges.js";
import { Mailbox } from "../routing/mailbox.js";
import { type Endpoint, MAIN_THREAD, roomFor } from "../routing/routes.js";
import type { Logs } from "./logs.js";

const MAX_PER_TURN = 64;
const MAX_WARNINGS_PER_SECOND = 100;

/** What it returns, or resolves to, answers the message; what it throws fails it. */
export type Handler = (message: Message) => unknown;

export interface DeskOptions {
  readonly path: string;
  readonly handler: Handler;
  readonly limits: Limits;
  /** How many messages the handler may have in hand. */
  readonly concurrency: number;
}

/** What a desk needs of the thread. */
export interface Office {
  readonly gauges: Gauges;
  readonly logs: Logs;
  /** The message whose handler is on the stack. */
  current: Message | null;
  /** Asks for a call of the desk's `turn`. */
  schedule(desk: Desk): void;
  /** Says that an answer was sent outside a turn. */
  sent(): void;
  vacate(desk: Desk): void;
}

/** A seat on the main thread: a mailbox, and host code that answers it. */
export class Desk {
  readonly endpoint: Endpoint;
  readonly callers = new Callers();
  scheduled = false;
  isClosed = false;
  lastError: Fault | null = null;
  private readonly mailbox: Mailbox;
  private readonly inHand = new Set<Envelope>();
  private readonly warnings = new LogLimit(MAX_WARNINGS_PER_SECOND);

  constructor(
    readonly seat: number,
    private readonly options: DeskOptions,
    private readonly office: Office,
  ) {
    const { limits, concurrency } = options;
    this.mailbox = new Mailbox(limits.mailbox, mailboxBytes(limits), () => office.gauges.addLoad(seat, -1));
    this.endpoint = {
      seats: [{ id: seat, thread: MAIN_THREAD, instances: concurrency, room: roomFor(limits.mailbox) }],
      timeoutMs: limits.timeoutMs,
      messageBytes: messageBytes(limits),
    };
  }

  /** How many messages its handler has yet to finish. */
  get handling(): number {
    return this.inHand.size;
  }

  deliver(envelope: Envelope): void {
    this.callers.add(envelope.sender);
    this.mailbox.put(envelope);
    this.scheduleIfReady();
  }

  /** Returns the time at its end. */
  turn(start: number, until: number): number {
    let time = start;
    for (let count = 0; count < MAX_PER_TURN && time < until && this.isReady; count++) {
      const envelope = this.mailbox.take(time);
      if (envelope === null) break;
      time = this.handle(envelope, time);
    }
    this.office.gauges.addStat(this.seat, Stat.cpuMs, time - start);
    this.scheduleIfReady();
    return time;
  }

  /**
   * Takes no more, and fails the invokes that are waiting. Handlers that are running may still
   * answer. Returns the events that were accepted and not handled.
   */
  close(): Envelope[] {
    if (this.isClosed) return [];
    this.isClosed = true;
    const events: Envelope[] = [];
    this.mailbox.evict((envelope) => envelope.isAwaited || events.push(envelope) > 0, this.stopped());
    if (this.inHand.size === 0) this.office.vacate(this);
    this.office.sent();
    return events;
  }

  /** After `close`: fails what its handlers have not finished. */
  abandon(): void {
    for (const envelope of this.inHand) this.finishLater(envelope, this.stopped(), now());
  }

  private get isReady(): boolean {
    return this.mailbox.count > 0 && this.inHand.size < this.options.concurrency;
  }

  private scheduleIfReady(): void {
    if (!this.scheduled && this.isReady) this.office.schedule(this);
  }

  private handle(envelope: Envelope, start: number): number {
    const { office } = this;
    const message = new Message(envelope);
    let answer: Answer | null = null;
    office.current = message;
    this.inHand.add(envelope);
    try {
      const returned = this.options.handler(message);
      if (isThenable(returned)) this.finishWhenSettled(envelope, returned, start);
      else answer = answerFor(envelope, returned);
    } catch (thrown) {
      answer = failure(thrown);
    }
    office.current = null;
    const end = now();
    if (answer !== null) this.finish(envelope, answer, end - start);
    return end;
  }

  private async finishWhenSettled(envelope: Envelope, returned: PromiseLike<unknown>, start: number): Promise<void> {
    let answer: Answer;
    try {
      answer = answerFor(envelope, await returned);
    } catch (thrown) {
      answer = failure(thrown);
    }
    this.finishLater(envelope, answer, start);
  }

  private finishLater(envelope: Envelope, answer: Answer, start: number): void {
    this.finish(envelope, answer, now() - start);
    this.scheduleIfReady();
    this.office.sent();
  }

  private finish(envelope: Envelope, answer: Answer, tookMs: number): void {
    if (!this.inHand.delete(envelope)) return;
    const { gauges } = this.office;
    gauges.addLoad(this.seat, -1);
    gauges.addStat(this.seat, Stat.handled, 1);
    gauges.addStat(this.seat, Stat.busyMs, tookMs);
    if (answer.error !== null) {
      gauges.addStat(this.seat, Stat.failed, 1);
      if (envelope.kind === Kind.event) this.warn(envelope, answer.error);
    }
    envelope.answer(answer);
    if (this.isClosed && this.inHand.size === 0) this.office.vacate(this);
  }

  /** A guest can send failing events without end, so not every one is logged. All are counted. */
  private warn(envelope: Envelope, error: Fault): void {
    this.lastError = error;
    if (!this.warnings.take()) return;
    const what = `the event ${quote(envelope.command)} from ${envelope.sender} failed`;
    this.office.logs.write("warn", this.options.path, `${what}: ${error.code}: ${error.message}`, formatCid(envelope));
  }

  private stopped(): Answer {
    return Answer.fail("stopped", `${this.options.path} was stopped`);
  }
}

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === "function";
}

/** Nobody reads an event's reply, so whatever its handler happens to return is no error. */
function answerFor(envelope: Envelope, returned: unknown): Answer {
  return envelope.isAwaited ? toAnswer(returned) : Answer.OK;
}

function failure(thrown: unknown): Answer {
  return new Answer(toFault(thrown), null);
}
