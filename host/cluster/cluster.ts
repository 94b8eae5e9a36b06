import { setTimeout as sleep } from "node:timers/promises";
import type { Broker } from "../broker/broker.js";
import type { ServiceInfo } from "../broker/listing.js";
import type { Occupant, OtherHosts } from "../broker/other-hosts.js";
import { now } from "../protocol/clock.js";
import { Answer, type Envelope, NO_CHAIN } from "../protocol/envelope.js";
import { HOST_HEADER_PREFIX, joinHeaders, packHeaders } from "../protocol/headers.js";
import type { Message } from "../protocol/message.js";
import { HOST_PATH } from "../protocol/path.js";
import type { Route } from "../routing/routes.js";
import type { Context, Part } from "../services/built-in.js";
import { tickGate } from "../services/timer.js";
import { Atlas } from "./atlas.js";
import { Chains } from "./chains.js";
import type { Connection } from "./connection.js";
import { Dispatch } from "./dispatch.js";
import { readListing } from "./listing.js";
import { Membership, type MembershipHandler } from "./membership.js";
import type { Note, Question } from "./notes.js";
import { OwnPlaces } from "./own-places.js";
import { Reception } from "./reception.js";
import type { Copy } from "./relay.js";
import { Relays } from "./relays.js";
import type { Session } from "./session.js";
import { oneTickPerCluster } from "./timers.js";
import type { CallRecord } from "./wire.js";

/** Long enough for what a worker sent by its old routes to have arrived. */
const SETTLE_MS = 20;
/** Marks a message that one copy of a service has passed to the others. */
const PASSED_ON = `${HOST_HEADER_PREFIX}passed-on`;

/** This host's part in a cluster: the pieces, put together. */
export class Cluster implements OtherHosts, MembershipHandler, Part {
  private readonly broker: Broker;
  private readonly membership: Membership;
  private readonly own: OwnPlaces;
  private readonly dispatch: Dispatch;
  private readonly relays: Relays;
  private readonly atlas: Atlas;
  private readonly reception: Reception;
  private hasLeft = false;

  /** `keys` are fingerprints. */
  constructor(
    private readonly context: Context,
    connection: Connection,
    keys: readonly string[],
  ) {
    const { broker } = context;
    const chains = new Chains(connection.hostId);
    this.broker = broker;
    this.membership = new Membership(connection, keys, broker.logs, this);
    this.own = new OwnPlaces(broker.directory, this.membership.sessions);
    this.dispatch = new Dispatch(broker.registry, chains);
    this.relays = new Relays(broker, this.dispatch);
    this.atlas = new Atlas(broker, connection.hostId, this.own, this.relays);
    this.reception = new Reception(broker, this.own, chains);
  }

  get ownName(): string {
    return this.membership.name;
  }

  join(): Promise<void> {
    const { directory } = this.broker;
    directory.otherHosts = this;
    this.context.use(tickGate).allows = oneTickPerCluster(directory, this.atlas, this.membership.lease);
    return this.membership.join();
  }

  /** A host answers `leave` behind the last message that it will send here. */
  async quiesce(): Promise<void> {
    this.own.isWithdrawn = true;
    await this.askAll("leave");
    this.hasLeft = true;
  }

  isBusy(): boolean {
    return (
      !this.hasLeft || this.relays.isBusy || this.membership.responsive.some(({ stream }) => stream.backlogBytes > 0)
    );
  }

  close(): void {
    this.membership.close();
  }

  merge(path: string, local: Route | undefined): Route | undefined {
    return this.atlas.merge(path, local);
  }

  occupantsOf(path: string): readonly Occupant[] {
    return this.atlas.occupantsOf(path);
  }

  async settled(): Promise<void> {
    this.own.noteStarted();
    await this.askAll("sync");
  }

  async list(all: boolean): Promise<ServiceInfo[]> {
    return [...(await this.askAll(all ? "listAll" : "list"))].flatMap(([{ member }, answer]) => {
      try {
        return readListing(member.name, answer);
      } catch (error) {
        this.broker.logs.write(
          "error",
          HOST_PATH,
          `the host ${member.name} sent a bad listing: ${(error as Error).message}`,
        );
        return [];
      }
    });
  }

  passToCopies({ envelope, headers }: Message): Promise<Answer[]> | null {
    const copies = this.atlas.copiesAt(envelope.target).filter(({ session }) => session) as Copy[];
    if (copies.length === 0 || PASSED_ON in headers) return null;
    const passed = envelope.duplicate();
    passed.headers = joinHeaders(packHeaders({ [PASSED_ON]: "true" }), envelope.headers);
    passed.chain = NO_CHAIN;
    if (!envelope.isAwaited) passed.deadline = now() + copies[0].receiver.timeoutMs;
    return Promise.all(copies.map((copy) => this.passTo(copy, passed)));
  }

  opened(session: Session): void {
    this.own.tellAll(session);
  }

  call(session: Session, record: CallRecord): void {
    this.reception.receive(session, record);
  }

  note(session: Session, note: Exclude<Note, { kind: "ready" }>): void {
    if (note.kind === "place") this.atlas.learn(session, note.place);
    else if (note.kind === "sender") this.reception.visitorsOf(session).admit(note.card);
    else if (note.kind === "gone") this.reception.visitorsOf(session).dismiss(note.sender);
    else if (note.question === "sync") session.answer(note.id, Answer.OK);
    else if (note.question === "leave") void this.seeOff(session, note.id);
    else session.answer(note.id, this.listing(note.question === "listAll"));
  }

  closed(session: Session): void {
    this.atlas.forget(session);
    this.dispatch.forget(session);
    this.reception.forget(session);
  }

  tidy(): void {
    this.own.noteStarted();
    this.dispatch.tidy();
    this.relays.tidy();
  }

  /** The answers that come within one heartbeat. */
  private async askAll(question: Question): Promise<Map<Session, Answer>> {
    const { sessions, responsive, beatMs } = this.membership;
    const answers = new Map<Session, Answer>();
    // One that is overdue may yet come back, and must then know that this host is leaving.
    if (question === "leave")
      for (const each of sessions.values()) if (!responsive.includes(each)) void each.ask(question);
    const asked = responsive.map(async (session) => answers.set(session, await session.ask(question)));
    let timer: NodeJS.Timeout | undefined;
    const waitMs = question === "leave" ? this.context.settings.drainMs : beatMs;
    const late = new Promise((resolve) => {
      timer = setTimeout(resolve, waitMs);
    });
    await Promise.race([Promise.all(asked), late]);
    clearTimeout(timer);
    return answers;
  }

  private async seeOff(session: Session, id: number): Promise<void> {
    this.atlas.forget(session);
    do await sleep(SETTLE_MS);
    while (session.isOpen && this.relays.owes(session));
    session.answer(id, Answer.OK);
  }

  private listing(all: boolean): Answer {
    const services = this.broker.directory
      .services()
      .filter(({ kind, isLive }) => isLive && (all || kind !== "built-in"));
    return Answer.text(JSON.stringify(services.map((service) => this.broker.describe(service))));
  }

  private passTo(copy: Copy, envelope: Envelope): Promise<Answer> {
    const { member, stream } = copy.session;
    const behind = Answer.fail("busy", `the host ${member.name} is not keeping up; send more slowly`);
    return new Promise((settle) => {
      if (stream.isFlooded || member.isOverdue) settle(behind);
      if (!stream.isFlooded) this.dispatch.send(envelope, copy, { settle });
    });
  }
}
