import { formatCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import { Answer, type Envelope, Kind } from "../protocol/envelope.js";
import type { Fault } from "../protocol/errors.js";
import { mailboxBytes } from "../protocol/limits.js";
import { noSuchCommand, quote } from "../protocol/text.js";
import { Callers } from "../routing/callers.js";
import type { Launch, Placement } from "../routing/control.js";
import { type Gauges, Stat } from "../routing/gauges.js";
import { Mailbox } from "../routing/mailbox.js";
import type { Post } from "./agent.js";
import { Backoff } from "./backoff.js";
import { SLICE_MS } from "./fiber.js";
import type { Graveyard } from "./graveyard.js";
import { type Guest, Step } from "./guest.js";
import { type Home, Instance } from "./instance.js";
import type { App, Runnable, RunQueue } from "./run-queue.js";
import { SeatLog } from "./seat-log.js";
import { Version } from "./version.js";

/** Answers are published after each turn, so a short turn lets the caller's thread work meanwhile. */
const MAX_STEPS = 16;
/** A message that begins as the slice ends still gets long enough to finish, if it is a quick one. */
const MIN_STEP_MS = 0.2;

/** What a resident needs of its worker. */
export interface Quarters extends Post {
  readonly queue: RunQueue;
  readonly graveyard: Graveyard;
  /** Asks for a call of `measure`, some time soon. */
  ran(resident: Resident): void;
  vacated(resident: Resident): void;
}

/** One seat of a service: its mailbox, and the instances that take turns at it. */
export class Resident implements Runnable, Home {
  queued = false;
  nextRunnable: Runnable | null = null;
  readonly seat: number;
  readonly mailbox: Mailbox;
  private version: Version;
  private readonly gauges: Gauges;
  private readonly log: SeatLog;
  private readonly instances = new Set<Instance>();
  private idle: Instance[] = [];
  private readonly ready: Instance[] = [];
  private handling = 0;
  /** Instances of the current version start one at a time. */
  private booting: Instance | null = null;
  private mailFirst = false;
  private refused = false;
  private readonly backoff = new Backoff();
  private readonly callers = new Callers();
  /** Messages that ended in this turn, and have yet to come off the seat's load. */
  private finished = 0;
  private isMeasured = true;
  /** Once it is leaving, the timer that ends its grace. */
  private graceTimer: number | null = null;
  private gone = false;

  constructor(
    placement: Placement,
    readonly app: App,
    readonly post: Quarters,
  ) {
    this.seat = placement.seat;
    this.version = new Version(placement);
    this.log = new SeatLog(placement.path, app.logBudget, post);
    this.gauges = post.switchboard.gauges;
    this.mailbox = new Mailbox(placement.mailbox, mailboxBytes(placement.limits), () => {
      this.gauges.addLoad(this.seat, -1);
    });
    const { launch } = placement;
    if (launch) this.booting = this.boot(this.version, launch.restored ? undefined : launch, now());
  }

  get capacity(): number {
    return this.booting === null ? this.version.placement.instances : this.instances.size;
  }

  deliver(envelope: Envelope): void {
    if (this.graceTimer !== null && envelope.kind !== Kind.event) {
      this.gauges.addLoad(this.seat, -1);
      envelope.answer(this.stopped());
      this.leaveIfDone();
      return;
    }
    if (this.callers.add(envelope.sender)) {
      this.post.outbox.report({ kind: "caller", seat: this.seat, sender: envelope.sender });
    }
    this.mailbox.put(envelope);
    if (!this.queued && this.canTakeMail()) this.post.queue.add(this);
  }

  woken(instance: Instance): void {
    this.ready.push(instance);
    this.post.queue.add(this);
  }

  release(): void {
    for (const instance of this.instances) instance.version.release();
    this.version.release();
  }

  replace(placement: Placement): void {
    const version = new Version(placement);
    if (placement.launch) this.boot(version, placement.launch, now());
    else this.adopt(version);
  }

  /** Waiting invokes fail at once. The messages in hand and the accepted events get `graceMs`. */
  leave(graceMs: number): void {
    if (this.graceTimer !== null) return;
    this.mailbox.evict((envelope) => envelope.kind !== Kind.event, this.stopped());
    this.graceTimer = this.post.switchboard.calls.open({ settle: () => this.vacate() }, now() + graceMs).id;
    this.leaveIfDone();
  }

  turn(start: number): number {
    if (this.gone) return start;
    const end = start + SLICE_MS;
    let time = start;
    for (let steps = 0; steps < MAX_STEPS && time < end; steps++) {
      const instance = this.next(time);
      if (instance === null) {
        // Refusing a message takes time too.
        if (this.refused) time = now();
        this.refused = false;
        break;
      }
      time = instance.advance(time, Math.max(end, time + MIN_STEP_MS));
      if (instance.fault !== null) this.crashed(instance, instance.fault, time);
      else if (instance.step === Step.preempted) this.ready.push(instance);
      else if (instance.step === Step.waiting) continue;
      else if (instance.envelope !== null) this.handled(instance, time);
      else this.booted(instance);
    }
    this.account(time - start);
    if (this.ready.length > 0 || (this.mailbox.count > 0 && this.canTakeMail())) this.post.queue.add(this);
    else if (this.graceTimer !== null) this.leaveIfDone();
    return time;
  }

  /** Instances in mid-message and new mail take turns, so that neither starves the other. */
  private next(time: number): Instance | null {
    this.mailFirst = !this.mailFirst;
    if (this.ready.length > 0 && !this.mailFirst) return this.ready.shift() as Instance;
    return (this.mailbox.count > 0 && this.canTakeMail() ? this.takeMail(time) : null) ?? this.ready.shift() ?? null;
  }

  private canTakeMail(): boolean {
    if (this.handling >= this.version.placement.instances) return false;
    return this.idle.length > 0 || (this.booting === null && this.backoff.until === 0);
  }

  private takeMail(time: number): Instance | null {
    if (this.idle.length === 0) {
      this.booting = this.boot(this.version, undefined, time);
      return null;
    }
    const envelope = this.mailbox.take(time);
    if (envelope === null) return null;
    const instance = this.idle[this.idle.length - 1];
    if (!instance.takes(envelope)) {
      const why = noSuchCommand(envelope.target, envelope.command, [...(instance.commands ?? [])]);
      this.answer(envelope, Answer.fail("unknown-command", why));
      this.refused = true;
      return null;
    }
    this.idle.pop();
    this.handling++;
    instance.assign(envelope, time);
    return instance;
  }

  private boot(version: Version, launch: Launch | undefined, time: number): Instance {
    const instance = new Instance(this, version, launch, time);
    this.instances.add(instance);
    this.woken(instance);
    return instance;
  }

  private booted(instance: Instance): void {
    const { commands } = instance.guest as Guest;
    instance.commands = new Set(commands);
    if (this.booting === instance) this.booting = null;
    if (instance.launch) {
      if (instance.version !== this.version) this.adopt(instance.version);
      this.measure();
      this.post.outbox.report({ kind: "started", seat: this.seat, commands });
    }
    this.rest(instance);
  }

  /** From here on, messages go to the new version. Old instances finish what they have in hand. */
  private adopt(version: Version): void {
    this.version = version;
    this.mailbox.limit = version.placement.mailbox;
    this.mailbox.byteLimit = mailboxBytes(version.placement.limits);
    for (const instance of this.idle) this.discard(instance);
    this.idle = [];
    // One that is still starting would never get a message, and reloads could pile up any number.
    const { booting } = this;
    if (booting !== null) {
      if (this.ready.includes(booting)) this.ready.splice(this.ready.indexOf(booting), 1);
      this.discard(booting);
    }
    this.backoff.streak = 0;
    this.backoff.until = 0;
    this.post.queue.add(this);
  }

  private handled(instance: Instance, time: number): void {
    const envelope = instance.envelope as Envelope;
    instance.envelope = null;
    this.handling--;
    this.backoff.streak = 0;
    this.gauges.addStat(this.seat, Stat.busyMs, time - instance.startedAt);
    this.answer(envelope, (instance.guest as Guest).takeAnswer());
    this.rest(instance);
  }

  private rest(instance: Instance): void {
    if (instance.version === this.version) this.idle.push(instance);
    else this.discard(instance);
  }

  private answer(envelope: Envelope, answer: Answer): void {
    this.finished++;
    envelope.answer(answer);
    const { error } = answer;
    if (error === null) return;
    this.gauges.addStat(this.seat, Stat.failed, 1);
    if (envelope.kind !== Kind.event) return;
    const what = `the event ${quote(envelope.command)} from ${envelope.sender} failed`;
    this.log.warn(`${what}: ${error.code}: ${error.message}`, formatCid(envelope));
  }

  private crashed(instance: Instance, fault: Fault, time: number): void {
    const { envelope, launch } = instance;
    const { outbox } = this.post;
    if (envelope !== null) {
      this.handling--;
      this.gauges.addStat(this.seat, Stat.busyMs, time - instance.startedAt);
      this.answer(envelope, new Answer(fault, null));
    }
    if (launch && instance.commands === null) {
      outbox.report({ kind: "unstarted", seat: this.seat, fault });
      this.discard(instance);
      return;
    }
    if (envelope?.kind !== Kind.event) instance.agent.warn(`${fault.code}: ${fault.message}`, "error");
    if (!outbox.isMainBehind) outbox.report({ kind: "crashed", seat: this.seat, fault });
    this.gauges.addStat(this.seat, Stat.crashes, 1);
    this.discard(instance);
    this.backOff(envelope === null ? fault : null, time);
  }

  private backOff(bootFault: Fault | null, time: number): void {
    const { backoff } = this;
    backoff.crashed(bootFault !== null, time);
    if (!backoff.isLooping) return;
    // If it cannot even start, its callers are better off hearing why than waiting for their deadlines.
    if (bootFault && this.instances.size === 0) {
      this.mailbox.evict((envelope) => envelope.kind === Kind.invoke, new Answer(bootFault, null));
    }
    const { until } = backoff;
    this.gauges.setStat(this.seat, Stat.backoffUntil, until);
    const settle = (): void => {
      if (backoff.until === until) backoff.until = 0;
      this.post.queue.add(this);
    };
    this.post.switchboard.calls.open({ settle }, until);
  }

  private discard(instance: Instance): void {
    if (this.booting === instance) this.booting = null;
    this.instances.delete(instance);
    if (instance.guest) this.post.graveyard.bury(instance.guest);
    instance.dismiss();
  }

  private account(usedMs: number): void {
    const { gauges, seat, finished } = this;
    if (finished > 0) gauges.addLoad(seat, -finished);
    this.finished = 0;
    gauges.addStat(seat, Stat.handled, finished);
    gauges.addStat(seat, Stat.cpuMs, usedMs);
    if (this.isMeasured) this.post.ran(this);
    this.isMeasured = false;
    this.log.noticeDropped();
  }

  /** Summing over instances is too slow for every turn, so the worker asks now and then. */
  measure(): void {
    let bytes = 0;
    for (const { guest } of this.instances) bytes += guest?.memoryBytes ?? 0;
    this.isMeasured = true;
    if (this.gone) return;
    this.gauges.setStat(this.seat, Stat.instances, this.instances.size);
    this.gauges.setStat(this.seat, Stat.memoryBytes, bytes);
  }

  /** The load also counts what has been sent and is still in a ring, which an order overtakes. */
  private leaveIfDone(): void {
    if (this.handling === 0 && this.mailbox.count === 0 && this.gauges.load(this.seat) <= this.finished) {
      this.post.switchboard.calls.settle(this.graceTimer as number, Answer.OK);
    }
  }

  private vacate(): void {
    this.gone = true;
    let lost = this.mailbox.evict(() => true, this.stopped());
    for (const instance of this.instances) {
      if (instance.envelope?.kind === Kind.event) lost++;
      instance.envelope?.answer(this.stopped());
      this.discard(instance);
    }
    this.idle = [];
    this.ready.length = 0;
    if (lost > 0) this.log.write(`it was stopped with ${lost} events unhandled`);
    this.post.vacated(this);
  }

  private stopped(): Answer {
    return Answer.fail("stopped", `${this.version.placement.path} was stopped`);
  }
}
