import type { Broker } from "../../broker/broker.js";
import type { Service } from "../../broker/service.js";
import { type Cid, formatCid, stampNewCid } from "../../protocol/cid.js";
import { now } from "../../protocol/clock.js";
import { Answer, Kind, NO_CHAIN } from "../../protocol/envelope.js";
import { type Fault, toFault } from "../../protocol/errors.js";
import { messageBytes } from "../../protocol/limits.js";
import type { Message } from "../../protocol/message.js";
import type { Callback } from "../../protocol/outcome.js";
import type { Allowance } from "../allowance.js";
import { type Ended, type PatternName, Spelled } from "./outcomes.js";
import { mayAct } from "./pauses.js";
import type { Call } from "./plan.js";

/** A waiting requester's calls end this much before its own deadline, so that it hears how each went. */
const MAX_MARGIN_MS = 250;
const MARGIN_SHARE = 0.1;
/** An outcome up to this size is covered by the bound on calls, and is never dropped or put off. */
const SMALL_BYTES = 4096;

/** Logs what no caller can be told. */
export type Warn = (requester: Service, text: string, cid: string) => void;

/** One pattern under way. All that it sends has its requester's name, rights and cid. */
export class Run {
  readonly name: PatternName;
  readonly cid: string;
  readonly startedAt = Date.now();
  /** No call outlasts this. */
  deadline = Number.POSITIVE_INFINITY;
  private chain = NO_CHAIN;
  private readonly rawCid: Cid;
  private readonly deliveries: Promise<void>[] = [];

  constructor(
    private readonly broker: Broker,
    readonly requester: Service,
    { envelope }: Message,
    tag: string | null,
    private readonly allowance: Allowance,
    private readonly log: Warn,
  ) {
    const id = { cidHigh: 0, cidLow: 0 };
    stampNewCid(id);
    this.name = { pattern: formatCid(id), tag };
    this.rawCid = { cidHigh: envelope.cidHigh, cidLow: envelope.cidLow };
    this.cid = formatCid(envelope);
  }

  /** The requester waits for this pattern, so its calls share the deadline and the call chain. */
  awaitedBy({ envelope }: Message): this {
    if (envelope.kind !== Kind.invoke) return this;
    this.deadline = envelope.deadline - Math.min(MAX_MARGIN_MS, MARGIN_SHARE * Math.max(0, envelope.deadline - now()));
    this.chain = envelope.chain;
    return this;
  }

  /** Sends before it returns, and never rejects. */
  attempt({ target, command, body, headers, timeoutMs }: Call): Promise<Answer> {
    const { post } = this.broker;
    return new Promise((settle) => {
      try {
        const options = { cid: this.rawCid, packedHeaders: headers, timeoutMs };
        const envelope = post.address(this.requester, target, command, body, options);
        envelope.deadline = Math.min(envelope.deadline, this.deadline);
        envelope.chain = this.chain;
        post.call(envelope, { settle });
      } catch (error) {
        settle(new Answer(toFault(error), null));
      }
    });
  }

  /** Spells out how a call ended, and starts it on its way to the call's callback. Never rejects. */
  async conclude(call: Call, index: number, attempts: number, answer: Answer): Promise<Spelled> {
    const { target, command, callback } = call;
    const { requester, cid, startedAt, name } = this;
    const ended = { source: requester.path, target, command, cid, startedAt, ...name, index, attempts };
    const spelled = await this.spell({ ...ended, endedAt: Date.now() }, answer);
    if (callback)
      this.deliver(callback, (spelled.json.length > this.roomAt(callback) ? spelled.shortened() : spelled).json);
    return spelled;
  }

  /** The most bytes that `callback` takes or, without one, that the requester does. */
  roomAt(callback: Callback | undefined): number {
    if (callback === undefined) return messageBytes(this.requester.limits);
    const endpoints = this.broker.switchboard.routes.get(callback.target)?.endpoints ?? [];
    return endpoints.reduce((least, each) => Math.min(least, each.messageBytes), Number.POSITIVE_INFINITY);
  }

  /** Sends an event, which waits for room if need be. A loss is logged. */
  deliver(callback: Callback, body: Uint8Array): void {
    const lost = ({ message }: Fault): void => this.warn(`an outcome did not reach ${callback.target}: ${message}`);
    const offered = this.offer(callback, body).catch((error) => new Answer(toFault(error), null));
    this.deliveries.push(offered.then(({ error }) => void (error && lost(error))));
  }

  warn(text: string): void {
    this.log(this.requester, `pattern ${this.name.pattern}: ${text}`, this.cid);
  }

  /** Gives back its allowance, once its callbacks have taken what it sent them. */
  end(): void {
    Promise.all(this.deliveries).then(() => this.allowance.release());
  }

  private offer({ target, command }: Callback, body: Uint8Array): Promise<Answer> {
    const { post, switchboard, pump } = this.broker;
    return new Promise((settle) => {
      if (!mayAct(this.requester)) return settle(Answer.fail("stopped", `${this.requester.path} has stopped`));
      const envelope = post.address(this.requester, target, command, body, { cid: this.rawCid });
      const route = switchboard.routes.get(target);
      if (route === undefined) return settle(Answer.fail("not-found", "nobody is there"));
      envelope.patient = true;
      const fault = switchboard.offer(envelope, route, { settle }, now());
      if (fault) settle(new Answer(fault, null));
      pump.sent();
    });
  }

  private async spell(ended: Ended, answer: Answer): Promise<Spelled> {
    const { allowance, requester } = this;
    const spell = (): Spelled => new Spelled(ended, answer);
    const size = (answer.body?.length ?? 0) + answer.headers.length;
    if (size <= SMALL_BYTES) return requester.app.budget.charge(spell);
    if (allowance.tryHold(size)) {
      try {
        const spelled = await requester.onItsTime(spell);
        if (allowance.tryHold(spelled.json.length)) return spelled;
      } catch {
        // The app has too much waiting for the main thread, which comes to the same.
      } finally {
        allowance.letGo(size);
      }
    }
    return new Spelled(ended, Answer.fail("busy", "the call succeeded, but its app holds too many replies to keep it"));
  }
}
