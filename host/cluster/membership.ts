import { hostname } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { type Msg, PermissionViolationError, type Subscription } from "@nats-io/transport-node";
import type { Logs } from "../broker/logs.js";
import { now } from "../protocol/clock.js";
import { RingfenceError } from "../protocol/errors.js";
import type { LogLevel } from "../protocol/log.js";
import { LogLimit } from "../protocol/log-limit.js";
import { HOST_PATH } from "../protocol/path.js";
import { printable, shorten } from "../protocol/text.js";
import type { Connection } from "./connection.js";
import { BEATS_PER_LEASE, type Heartbeat, MAX_HOSTS, objection, readHeartbeat } from "./heartbeat.js";
import { OwnLease } from "./lease.js";
import { Member } from "./member.js";
import { Session, type SessionHandler } from "./session.js";
import { readSegment, WIRE_VERSION } from "./wire.js";

const TICKS_PER_BEAT = 4;
/** Long enough for hosts that start at the same moment to hear each other. */
const FIRST_HOST_WAIT_MS = 100;
const POLL_MS = 2;
const QUIET_MS = 10_000;

export interface MembershipHandler extends SessionHandler {
  /** Called at each of this host's heartbeats. */
  tidy(): void;
}

/** Finds the other hosts, keeps a session with each, and gives up on those that fall silent. */
export class Membership {
  /** By host id. */
  readonly sessions = new Map<string, Session>();
  readonly name: string;
  readonly lease: OwnLease;
  readonly beatMs: number;
  private readonly prefix: string;
  private readonly subscriptions: Subscription[] = [];
  private state: Heartbeat["state"] = "joining";
  /** It has met a host that is in the cluster and shares its key. */
  private isAccepted = false;
  private refusal: RingfenceError | null = null;
  /** Above that of every session that this host has had. Of two epochs, both ends take the higher. */
  private nextEpoch = 1;
  private timer: NodeJS.Timeout | undefined;
  private ticks = 0;
  private tickedAt = now();
  private readonly complaints = new LogLimit(1, QUIET_MS);
  /** While this host joins, those that it was told of and that have not left since. */
  private readonly expected = new Set<string>();

  constructor(
    private readonly connection: Connection,
    private readonly keys: readonly string[],
    private readonly logs: Logs,
    private readonly handler: MembershipHandler,
  ) {
    const { options, hostId } = connection;
    const machine = hostname()
      .split(".")[0]
      .replace(/[^\w-]/g, "-");
    this.name = options.name ?? `${machine.slice(0, 40)}-${hostId.slice(0, 4)}`;
    this.prefix = `ringfence.${options.namespace}`;
    this.beatMs = options.leaseMs / BEATS_PER_LEASE;
    this.lease = new OwnLease(options.leaseMs);
  }

  /** The sessions that are worth waiting for. */
  get responsive(): Session[] {
    return this.connection.isUp ? [...this.sessions.values()].filter(({ member }) => !member.isOverdue) : [];
  }

  /** Resolves once the hosts that are up have told their paths. Rejects if they will not have this one. */
  async join(): Promise<void> {
    const { connection, prefix } = this;
    this.subscribe(`${prefix}.host.${connection.hostId}.beat`, (message) => this.hearBeat(message));
    this.subscribe(`${prefix}.host.${connection.hostId}.data`, (message) => this.hearSegment(message));
    this.timer = setInterval(() => this.tick(), this.beatMs / TICKS_PER_BEAT);
    const first = await this.callRoll();
    const refusal = first && objection(this.keys, first);
    if (first?.state === "joined") this.refusal ??= refusal;
    this.checkWelcome();
    if (first && !refusal) for (const id of [first.id, ...first.others]) this.expected.add(id);
    this.expected.delete(connection.hostId);
    this.subscribe(`${prefix}.beat`, (message) => this.hearBeat(message));
    this.beat();
    connection.watch((isUp) => this.connectionChanged(isUp));
    if (first === null || refusal) await sleep(FIRST_HOST_WAIT_MS);
    const isComplete = (): boolean =>
      [...this.expected, ...this.sessions.keys()].every((id) => this.sessions.get(id)?.isReady);
    for (const until = now() + this.beatMs; !this.refusal && !isComplete() && now() < until; ) await sleep(POLL_MS);
    this.checkWelcome();
    this.state = "joined";
  }

  close(): void {
    clearInterval(this.timer);
    for (const { stream } of this.sessions.values()) stream.flush();
    this.state = "gone";
    this.beat();
    for (const subscription of this.subscriptions) subscription.unsubscribe();
    for (const session of this.sessions.values()) this.end(session, "was left behind as this host closed");
  }

  private checkWelcome(): void {
    const { refusal, connection } = this;
    if (refusal)
      throw new RingfenceError(refusal.code, `cannot join the cluster "${connection.namespace}": ${refusal.message}`);
  }

  /** The first host to answer. This one has yet to subscribe, so the server says at once if there is none. */
  private async callRoll(): Promise<Heartbeat | null> {
    const { nats, options } = this.connection;
    try {
      const reply = await nats.request(`${this.prefix}.beat`, this.heartbeat(), { timeout: options.leaseMs / 2 });
      return readHeartbeat(reply.data);
    } catch (error) {
      this.noteViolation(error as Error);
      return null;
    }
  }

  private subscribe(subject: string, hear: (message: Msg) => void): void {
    const callback = (error: Error | null, message: Msg): void => (error ? this.noteViolation(error) : hear(message));
    this.subscriptions.push(this.connection.nats.subscribe(subject, { callback }));
  }

  private noteViolation(error: Error): void {
    if (![error, error.cause].some((each) => each instanceof PermissionViolationError)) return;
    const why = `${error.message}; let this NATS user publish and subscribe to "${this.prefix}.>"`;
    if (this.state === "joining") this.refusal ??= new RingfenceError("denied", why);
    else this.complain(why);
  }

  private heartbeat(others: readonly string[] = []): string {
    const { hostId: id, options } = this.connection;
    const { name, keys, state } = this;
    const beat: Heartbeat = {
      wire: WIRE_VERSION,
      id,
      name,
      keys,
      leaseMs: options.leaseMs,
      time: now(),
      state,
      others,
    };
    return JSON.stringify(beat);
  }

  private beat(): void {
    this.connection.publish(`${this.prefix}.beat`, this.heartbeat());
  }

  private hearBeat({ data, reply }: Msg): void {
    const { connection, prefix } = this;
    const beat = readHeartbeat(data);
    if (beat === null) return;
    if (beat.id === connection.hostId) {
      this.lease.renew(beat.time);
      return;
    }
    // Whoever sends the request chooses this subject, so only a host's inbox will do.
    if (reply?.startsWith(`${prefix}.inbox.`) && beat.state === "joining") {
      connection.publish(reply, this.heartbeat(this.responsive.map(({ member }) => member.id)));
    }
    if (beat.state === "gone") this.expected.delete(beat.id);
    const session = this.sessions.get(beat.id);
    if (session === undefined) {
      if (beat.state !== "gone") this.meet(beat);
    } else if (beat.state === "gone") {
      this.log("info", `the host ${beat.name} left the cluster`);
      this.end(session, "left the cluster");
    } else {
      session.member.hear(beat);
    }
  }

  private meet(beat: Heartbeat): void {
    const { connection } = this;
    const refusal = objection(this.keys, beat);
    const greet = (): void => connection.publish(`${this.prefix}.host.${beat.id}.beat`, this.heartbeat());
    if (refusal === null && this.sessions.size < MAX_HOSTS) {
      this.isAccepted ||= beat.state === "joined";
      greet();
      this.log("info", `the host ${beat.name} is in the cluster`);
      if (beat.name === this.name) this.log("warn", `another host is also called ${beat.name}; give each its own name`);
      this.open(new Member(beat), this.nextEpoch);
    } else if (refusal === null) {
      this.complain(`the host ${beat.name} is ignored: a cluster has at most ${MAX_HOSTS} hosts`);
    } else if (
      this.state === "joining" &&
      !this.isAccepted &&
      (beat.state === "joined" || beat.id < connection.hostId)
    ) {
      // Of two that would found a cluster at the same moment, the lower id does.
      this.refusal ??= refusal;
    } else {
      if (beat.state === "joining") greet();
      this.complain(`the host ${beat.name} is refused: ${refusal.message}`);
    }
  }

  private open(member: Member, epoch: number): Session {
    const session = new Session(member, epoch, this.connection, `${this.prefix}.host.${member.id}.data`, this.handler);
    this.nextEpoch = Math.max(this.nextEpoch, epoch + 1);
    this.sessions.set(member.id, session);
    this.handler.opened(session);
    return session;
  }

  private end(session: Session, why: string): void {
    this.sessions.delete(session.member.id);
    session.close(why);
  }

  private reopen(session: Session, epoch: number): Session {
    this.end(session, "lost touch with this one");
    return this.open(session.member, epoch);
  }

  private hearSegment({ data }: Msg): void {
    if (now() - this.tickedAt > this.connection.options.leaseMs) this.tick();
    const segment = readSegment(data);
    let session = segment && this.sessions.get(segment.from);
    if (!segment || !session || segment.epoch < session.epoch) return;
    if (segment.epoch > session.epoch) session = this.reopen(session, segment.epoch);
    try {
      session.stream.receive(segment);
    } catch (error) {
      const why = printable(shorten((error as Error).message, 200));
      this.complain(`the host ${session.member.name} sent what cannot be read, so its session starts over: ${why}`);
      this.end(session, "sent what cannot be read");
    }
  }

  private tick(): void {
    const { leaseMs } = this.connection.options;
    const pauseMs = now() - this.tickedAt;
    this.tickedAt += pauseMs;
    if (++this.ticks % TICKS_PER_BEAT === 0 || pauseMs > this.beatMs) {
      this.beat();
      this.handler.tidy();
    }
    if (pauseMs > leaseMs) {
      // The others have given this host up and failed their calls, which still wait in its socket.
      this.log("warn", `this host stood still for ${Math.round(pauseMs)} ms, and joins the cluster anew`);
      for (const session of [...this.sessions.values()]) this.reopen(session, this.nextEpoch);
    }
    for (const session of this.sessions.values()) {
      const { member, stream } = session;
      // After a pause of its own, a host first reads what came meanwhile.
      if (pauseMs <= this.beatMs && (member.hasExpired || stream.stalledMs > Math.max(member.leaseMs, leaseMs))) {
        this.log("warn", `the host ${member.name} was not heard from for ${member.leaseMs} ms, and is given up`);
        this.end(session, "stopped answering");
      } else {
        stream.probe();
      }
    }
  }

  private connectionChanged(isUp: boolean): void {
    if (this.state === "gone") return;
    if (isUp) this.log("info", "NATS is back");
    else this.log("warn", "NATS is out of reach; local calls go on while this host reconnects");
    this.beat();
    for (const { stream } of this.sessions.values()) stream.probe();
  }

  /** For what a stranger can cause without end. */
  private complain(text: string): void {
    if (this.complaints.take()) this.log("error", text);
  }

  private log(level: LogLevel, text: string): void {
    this.logs.write(level, HOST_PATH, text);
  }
}
