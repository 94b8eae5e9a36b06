import type { Broker } from "../broker/broker.js";
import { now } from "../protocol/clock.js";
import { Answer, type Envelope, Kind, type Waiter } from "../protocol/envelope.js";
import type { Endpoint } from "../routing/routes.js";
import type { Chains } from "./chains.js";
import type { OwnPlaces } from "./own-places.js";
import type { Session } from "./session.js";
import * as shape from "./shapes.js";
import { Visitors } from "./visitors.js";
import { type CallRecord, Malformed } from "./wire.js";

const NEVER = Number.POSITIVE_INFINITY;

/** Hands what other hosts send to the receivers here. It never passes a message on to a third host. */
export class Reception {
  private readonly visitors = new Map<Session, Visitors>();

  constructor(
    private readonly broker: Broker,
    private readonly own: OwnPlaces,
    private readonly chains: Chains,
  ) {}

  visitorsOf(session: Session): Visitors {
    const visitors = this.visitors.get(session) ?? new Visitors(this.broker.registry);
    this.visitors.set(session, visitors);
    return visitors;
  }

  forget(session: Session): void {
    this.visitors.get(session)?.dismissAll();
    this.visitors.delete(session);
  }

  receive(session: Session, { id, receiver, chain: words, envelope }: CallRecord): void {
    const sender = this.visitors.get(session)?.get(envelope.senderId);
    if (sender === undefined) throw new Malformed("a call comes from a sender that was never introduced");
    // A durable message shows its publisher's path, not that of its courier.
    if (envelope.sender !== sender.path) shape.path(envelope.sender);
    envelope.senderId = sender.id;
    const endpoint = this.own.endpointOf(envelope.target, receiver);
    if (endpoint === undefined || this.broker.post.isClosed) {
      session.answer(id, Answer.fail("stopped", `${shape.path(envelope.target)} was stopped`));
    } else if (envelope.kind === Kind.event) {
      this.offer(envelope, endpoint, { settle: (answer) => session.answer(id, answer) });
    } else {
      const chain = this.chains.fromWire(words);
      const settle = (answer: Answer): void => {
        this.chains.release(chain);
        session.answer(id, answer);
      };
      envelope.chain = chain;
      envelope.deadline += session.member.clockOffsetMs;
      this.broker.post.callEndpoint(envelope, endpoint, { settle });
    }
  }

  /** Its sender was told that it is accepted, so it waits for room however long that takes. */
  private offer(envelope: Envelope, endpoint: Endpoint, waiter: Waiter): void {
    const { switchboard, pump } = this.broker;
    const route = { endpoints: [{ ...endpoint, timeoutMs: NEVER }], grantees: [] };
    envelope.deadline = NEVER;
    envelope.patient = true;
    if (switchboard.hasRoom(route, envelope.size, 0)) {
      switchboard.emit(envelope, route);
      waiter.settle(Answer.OK);
    } else {
      const fault = switchboard.offer(envelope, route, waiter, now());
      if (fault) waiter.settle(new Answer(fault, null));
    }
    pump.sent();
  }
}
