import { encodeBody, NO_BYTES } from "../protocol/bytes.js";
import { type Cid, formatCid, stampNewCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import { Answer, Envelope, Kind, NO_CHAIN, type Waiter } from "../protocol/envelope.js";
import { type Fault, toError } from "../protocol/errors.js";
import { refuseHostHeaders } from "../protocol/headers.js";
import type { LogLevel } from "../protocol/log.js";
import type { Callback } from "../protocol/outcome.js";
import {
  BROKER_PATH,
  checkCommand,
  isCheckedCommand,
  isReserved,
  PATTERNS_PATH,
  PUBLISH_PATH,
  WASM_PATH,
} from "../protocol/path.js";
import { type Delivery, publishHeaders } from "../protocol/publish.js";
import { denied, isGrantee } from "../routing/contacts.js";
import type { Placement } from "../routing/control.js";
import type { Switchboard } from "../routing/switchboard.js";
import { BackgroundCalls } from "./background-calls.js";
import { slice } from "./fiber.js";
import type { Outbox } from "./outbox.js";
import type { App, RunQueue } from "./run-queue.js";
import type { Version } from "./version.js";

const MIN_OFFER_MS = 25;

/** The verbs by which a guest manages its own place. Each takes a path. */
export type OwnVerb = "listen" | "unlisten" | "grant" | "revoke" | "stop";

/** A waiter that an instance cannot go on without, which is how deadlocks are traced. */
export interface Waiting extends Waiter {
  readonly agent: Agent;
  /** Its instance has another call pending, and may hold only one place in a full mailbox. */
  readonly isExtra?: boolean;
}

/** What an agent needs of the instance that it acts for. */
export interface Principal {
  /** The message being handled; null while it starts. */
  readonly envelope: Envelope | null;
  /** The most instances that could serve its seat just now. */
  readonly seatCapacity: number;
  wake(): void;
}

/** The thread's means of sending. */
export interface Post {
  readonly switchboard: Switchboard;
  readonly outbox: Outbox;
  readonly queue: RunQueue;
}

/**
 * Acts for one instance: checks what it sends, stamps it with the sender, cid and deadline, and
 * sends it. Unless a method says otherwise it must not be called with a guest on the stack, and
 * either throws a `RingfenceError` having sent nothing, or sees that its waiter is settled.
 */
export class Agent implements Cid {
  readonly placement: Placement;
  readonly messageBytes: number;
  cidHigh = 0;
  cidLow = 0;
  /** No wait outlasts this. */
  deadline = 0;
  private inherited = NO_CHAIN;
  private readonly switchboard: Switchboard;
  private readonly outbox: Outbox;
  private background: BackgroundCalls | null = null;
  private lastCall = -1;
  /** Who waits for an offer or a background call. Those outlast the instance, and must not keep its memory. */
  private blocked: Waiter | null = null;

  constructor(
    readonly principal: Principal,
    private readonly version: Version,
    readonly app: App,
    private readonly post: Post,
  ) {
    this.placement = version.placement;
    this.messageBytes = version.messageBytes;
    this.switchboard = post.switchboard;
    this.outbox = post.outbox;
  }

  beginBoot(chain: readonly number[], deadline: number): void {
    stampNewCid(this);
    this.inherited = chain;
    this.deadline = deadline;
  }

  begin(envelope: Envelope, deadline: number): void {
    const awaited = envelope.kind === Kind.invoke;
    this.cidHigh = envelope.cidHigh;
    this.cidLow = envelope.cidLow;
    this.inherited = awaited ? envelope.chain : NO_CHAIN;
    this.deadline = awaited && envelope.deadline < deadline ? envelope.deadline : deadline;
  }

  /** The instance is gone. What it started in the background still runs, and still calls back. */
  dismiss(): void {
    this.blocked = null;
    this.background?.abandon();
    this.switchboard.calls.settle(this.lastCall, Answer.OK);
  }

  /** Says that a guest which returned `Step.waiting` has something to do. */
  wake(): void {
    this.principal.wake();
  }

  /** A reply as this guest may receive it. */
  fitted(answer: Answer): Answer {
    if (answer.body === null || answer.body.length <= this.messageBytes) return answer;
    const sizes = `the reply is ${answer.body.length} bytes and ${this.placement.path} takes ${this.messageBytes}`;
    return Answer.fail("too-large", `${sizes}; raise its limits.messageMb`);
  }

  /**
   * Safe inside an import. Takes an event without headers if it is sure to be accepted, and returns
   * the number of listeners. Otherwise it returns -1, and `event` must decide.
   */
  tryEvent(envelope: Envelope): number {
    const { outbox, version, switchboard } = this;
    const target = version.knownTarget(envelope.target);
    if (target === undefined || outbox.isFull || version.held !== null) return -1;
    const route = switchboard.routes.get(target.path);
    if (!(target.isContact || isGrantee(this.placement, route)) || !isCheckedCommand(envelope.command)) return -1;
    if (route === undefined) return 0;
    if (!switchboard.hasRoom(route, envelope.size, outbox.length)) return -1;
    envelope.target = target.path;
    envelope.stamp(this.placement.senderId, this.placement.path, this);
    outbox.push(envelope);
    return route.endpoints.length;
  }

  /** The answer's body is the number of listeners. */
  event(envelope: Envelope, waiter: Waiting): void {
    this.address(envelope);
    if (!this.hold(envelope, () => this.sendEvent(envelope, waiter))) this.sendEvent(envelope, waiter);
  }

  /** A `timeoutMs` of 0 leaves the deadline as it is. */
  invoke(envelope: Envelope, timeoutMs: number, waiter: Waiting): void {
    this.address(envelope);
    if (this.version.held === null) this.call(envelope, timeoutMs, waiter, slice.startedAt);
    else this.callUnlessHeld(envelope, timeoutMs, waiter);
  }

  /** Returns the call's cid. Without a callback, its answer `isKept` for `wait`, or else only a failure is logged. */
  invokeAsync(envelope: Envelope, timeoutMs: number, typed: Callback | null, isKept = true): string {
    this.address(envelope);
    const callback = typed && {
      target: this.reachable(typed.target, "callback.target"),
      command: checkCommand(typed.command, "callback.command"),
    };
    stampNewCid(envelope);
    if (timeoutMs > 0) envelope.deadline = now() + timeoutMs;
    this.background ??= new BackgroundCalls(this.placement, this.app, this.post, (text) => this.warn(text));
    const call = this.background.open(envelope, callback, isKept);
    if (!this.hold(envelope, () => this.send(envelope, call, now()))) this.send(envelope, call, now());
    return formatCid(envelope);
  }

  wait(cid: string, waiter: Waiting): void {
    const waiting = this.block(waiter, null);
    const claim = (): void => BackgroundCalls.claim(this.background, cid, waiting, this.deadline);
    this.outbox.drain();
    if (this.version.held === null) claim();
    else this.holdUntilRelease(claim);
  }

  /** The answer's body is the message's id. */
  publish(envelope: Envelope, delivery: Delivery, waiter: Waiting): void {
    this.address(envelope);
    envelope.headers = publishHeaders(envelope.target, delivery, envelope.headers);
    envelope.target = PUBLISH_PATH;
    this.call(envelope, 0, waiter, now());
  }

  /** `spec` is JSON. The answer's body is the child's path. */
  spawn(spec: Uint8Array, waiter: Waiting): void {
    this.invoke(new Envelope(WASM_PATH, "spawn", spec, NO_BYTES), 0, waiter);
  }

  manage(verb: OwnVerb, path: string, waiter: Waiting): void {
    this.invoke(new Envelope(BROKER_PATH, verb, encodeBody({ path }), NO_BYTES), 0, waiter);
  }

  sleep(millis: number, waiter: Waiter): void {
    const end = now() + millis;
    const late = Answer.fail("timeout", "the message's deadline came before the sleep ended");
    const timer = end <= this.deadline ? waiter : { settle: () => waiter.settle(late) };
    this.lastCall = this.switchboard.calls.open(timer, Math.min(end, this.deadline)).id;
  }

  /** Safe inside an import, as are `log` and `isOutboxFull`. A guest that filled the outbox must pause. */
  mayLog(bytes: number): boolean {
    const { logBudget } = this.app;
    if (!this.outbox.isMainBehind) return logBudget.spend(bytes, now());
    logBudget.dropped++;
    return false;
  }

  log(level: LogLevel, text: string): void {
    this.outbox.push({ kind: "log", path: this.placement.path, level, text, cid: formatCid(this) });
  }

  get isOutboxFull(): boolean {
    return this.outbox.isFull;
  }

  /** Logs something that went wrong where no caller can be told. */
  warn(text: string, level: LogLevel = "warn"): void {
    if (!this.mayLog(text.length)) return;
    this.log(level, text);
    this.outbox.drain();
  }

  private reachable(typed: string, field: string): string {
    const { path, isContact } = this.version.target(typed, field);
    if (isContact || isGrantee(this.placement, this.switchboard.routes.get(path))) return path;
    throw toError(denied(this.placement, path));
  }

  private address(envelope: Envelope): void {
    this.outbox.drain();
    envelope.target = this.reachable(envelope.target, "target");
    checkCommand(envelope.command);
    if (envelope.headers.length > 0) refuseHostHeaders(envelope.headers);
    envelope.stamp(this.placement.senderId, this.placement.path, this);
  }

  /** While its app is loading, what it sends to other services waits until they are all there. */
  private hold({ target }: Envelope, send: () => void): boolean {
    if (this.version.held === null || (isReserved(target) && target !== PATTERNS_PATH)) return false;
    this.holdUntilRelease(send);
    return true;
  }

  private holdUntilRelease(action: () => void): void {
    if (this.version.held?.push(action) === 1) this.outbox.report({ kind: "held", seat: this.placement.seat });
  }

  private sendEvent(envelope: Envelope, waiter: Waiting): void {
    const { switchboard } = this;
    const route = switchboard.routes.get(envelope.target);
    const heard = Answer.text(String(route?.endpoints.length ?? 0));
    if (route === undefined || switchboard.hasRoom(route, envelope.size, 0)) {
      if (route) switchboard.emit(envelope, route);
      waiter.settle(heard);
      return;
    }
    envelope.patient = true;
    envelope.chain = this.chain();
    const time = now();
    // A guest that has just timed out may still tell someone, if they have room.
    envelope.deadline = Math.max(this.deadline, time + MIN_OFFER_MS);
    const offered = this.block(waiter, heard);
    settleIfRefused(offered, switchboard.offer(envelope, route, offered, time));
  }

  /** Stands in for `waiter`, of which an instance has one at a time. `success` replaces any answer but an error. */
  private block(waiter: Waiter, success: Answer | null): Waiting {
    this.blocked = waiter;
    const settle = (answer: Answer): void => {
      const { blocked } = this;
      this.blocked = null;
      blocked?.settle(answer.error ? answer : (success ?? answer));
    };
    return { agent: this, settle };
  }

  private callUnlessHeld(envelope: Envelope, timeoutMs: number, waiter: Waiting): void {
    const call = (): void => this.call(envelope, timeoutMs, waiter, now());
    if (!this.hold(envelope, call)) call();
  }

  private call(envelope: Envelope, timeoutMs: number, waiter: Waiting, time: number): void {
    envelope.deadline = timeoutMs > 0 ? Math.min(this.deadline, now() + timeoutMs) : this.deadline;
    envelope.chain = this.chain();
    envelope.patient = waiter.isExtra !== true;
    envelope.call = -1;
    this.send(envelope, waiter, time);
    this.lastCall = envelope.call;
  }

  private send(envelope: Envelope, waiter: Waiter, time: number): void {
    const { switchboard } = this;
    settleIfRefused(waiter, switchboard.invoke(envelope, switchboard.routes.get(envelope.target), waiter, time));
  }

  private chain(): readonly number[] {
    return this.inherited.length === 0 ? this.version.ownChain : [...this.inherited, this.placement.seat];
  }
}

function settleIfRefused(waiter: Waiter, fault: Fault | null): void {
  if (fault !== null) waiter.settle(new Answer(fault, null));
}
