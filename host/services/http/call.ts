import { createHash } from "node:crypto";
import type { TimeBudget } from "../../broker/time-budget.js";
import { NO_BYTES } from "../../protocol/bytes.js";
import { now } from "../../protocol/clock.js";
import type { Answer, Waiter } from "../../protocol/envelope.js";
import type { Fault } from "../../protocol/errors.js";
import type { Delivery } from "../../protocol/publish.js";
import { SLICE_BYTES } from "../slices.js";
import type { Ready } from "./batch.js";
import { inflate } from "./decoding.js";
import { type BodyReader, type Exchange, JSON_TYPE } from "./exchange.js";
import { Refusal, SEE_THE_LOG } from "./failures.js";
import type { Occasion } from "./formats.js";
import type { Gate } from "./gate.js";
import { isPlainJson } from "./json.js";
import { ReplyHead } from "./reply-head.js";
import { packContext, type RequestContext } from "./request-context.js";
import { labelled, respond, typeOf } from "./response.js";
import { OVERLOADED } from "./traffic.js";

/** What opened a call, and so knows what a missing command means to its client. */
export interface Entrance {
  readonly gate: Gate;
  unknownCommand(fault: Fault, call: Call): Refusal;
}

/** One admitted request, from its body to its response. The usual one meets no promise on the way. */
export class Call implements BodyReader, Ready, Waiter, Occasion {
  private mostBytes = 0;
  private payload = NO_BYTES;
  private sentBytes = 0;
  private deadline = Number.POSITIVE_INFINITY;

  constructor(
    private readonly entrance: Entrance,
    readonly exchange: Exchange,
    readonly request: RequestContext,
    private readonly target: string,
    private readonly command: string,
  ) {}

  get depth(): number {
    return this.entrance.gate.spec.limits.depth;
  }

  get budget(): TimeBudget {
    return this.entrance.gate.service.app.budget;
  }

  start(): void {
    this.mostBytes = this.entrance.gate.mostBytes(this.target);
    this.exchange.read(this.mostBytes, this);
  }

  received(body: Uint8Array): void {
    const { format } = this.request;
    const { headers } = this.exchange.request;
    const coding = headers["content-encoding"];
    const isReady =
      coding === undefined &&
      (format === "raw" ||
        (format === "json" && (body.length === 0 || isPlainJson(body, headers["content-type"], this.depth))));
    if (isReady) this.enqueue(body);
    else this.convert(body, coding).catch((thrown) => this.fail(thrown));
  }

  settle(answer: Answer): void {
    try {
      if (this.request.converted) this.entrance.gate.originals.delete(this.exchange.cid);
      if (answer.error === null) this.answer(answer)?.catch((thrown) => this.fail(thrown));
      else this.fail(this.refusalOf(answer.error));
    } catch (thrown) {
      this.fail(thrown);
    }
  }

  fail(thrown: unknown): void {
    const { gate } = this.entrance;
    gate.originals.delete(this.exchange.cid);
    gate.refuse(this.exchange, thrown, this.request);
  }

  private async convert(sent: Uint8Array, coding: string | undefined): Promise<void> {
    const { exchange, request } = this;
    const { gate } = this.entrance;
    const body = coding === undefined ? sent : await inflate(sent, coding, this.mostBytes, exchange, this.budget);
    const payload = await gate.codec.read(body, this);
    if (payload !== body) {
      if (!exchange.hold(payload.length)) throw OVERLOADED;
      request.converted = true;
      if (gate.spec.publish === null) gate.originals.set(exchange.cid, body);
    }
    this.enqueue(payload);
  }

  private enqueue(payload: Uint8Array): void {
    this.payload = payload;
    this.exchange.traffic.batch.add(this);
  }

  dispatch(): void {
    const { payload } = this;
    this.payload = NO_BYTES;
    const { broker, service, spec } = this.entrance.gate;
    try {
      const packedHeaders = packContext(this.request);
      const options = { cid: this.exchange, packedHeaders, timeoutMs: spec.limits.timeoutMs };
      this.sentBytes = payload.length + packedHeaders.length;
      if (spec.publish === null) {
        const envelope = broker.post.address(service, this.target, this.command, payload, options);
        broker.post.callLater(envelope, this);
        this.deadline = envelope.deadline;
        return;
      }
      broker.post
        .publish(service, this.target, this.command, payload, { ...options, ...this.delivery(spec.publish) })
        .then((id) => this.exchange.send(202, ["Content-Type", JSON_TYPE], receipt(id, this.exchange.cid)))
        .catch((thrown) => this.fail(thrown));
    } catch (thrown) {
      this.fail(thrown);
    }
  }

  /** A client's key is scoped to its user and URL, so that it cannot stand for someone else's request. */
  private delivery(delivery: Delivery): Delivery {
    const key = this.exchange.request.header("idempotency-key");
    if (!key) return delivery;
    const { user, method, path } = this.request;
    const scoped = JSON.stringify([user, method, path, key]);
    return { ...delivery, idempotencyKey: createHash("sha256").update(scoped).digest("base64url") };
  }

  private answer({ body, headers }: Answer): Promise<unknown> | undefined {
    const { exchange } = this;
    const { gate } = this.entrance;
    const { codec, spec } = gate;
    if (body !== null && body.length > SLICE_BYTES) {
      if (!exchange.hold(body.length)) throw OVERLOADED;
    } else if (body !== null && headers.length === 0 && codec.write === undefined) {
      return void exchange.send(200, ["Content-Type", typeOf(body, spec.format)], body);
    }
    const head = new ReplyHead(headers, spec.cors !== null);
    if (head.dropped.length > 0) gate.warn(`a reply may not set ${head.dropped.join(", ")}; left out`, exchange.cid);
    const converts = codec.write && head.contentType === null && !head.isAttachment;
    const entity = (converts && codec.write?.(body, head, this)) || labelled(body, head, spec.format, this.budget);
    return entity instanceof Promise
      ? entity.then((made) => respond(exchange, head, made))
      : respond(exchange, head, entity);
  }

  private refusalOf(fault: Fault): Refusal {
    const { gate } = this.entrance;
    if (fault.code === "unknown-command") return this.entrance.unknownCommand(fault, this);
    const refusal = gate.refusalOf(fault, this.exchange.cid);
    // A guest whose own call ran out of time passes that on as `failed`, in a race with the same deadline here.
    if (fault.code === "failed" && now() >= this.deadline) return Refusal.withheld("timeout");
    const guest = fault.code === "too-large" ? gate.guestAt(this.target) : null;
    // A guest cannot answer with this code, so if the request did fit, it was the reply that did not.
    const didFit = this.sentBytes <= (guest?.runner?.endpoint.messageBytes ?? -1);
    return didFit ? Refusal.special("largeReply", SEE_THE_LOG) : refusal;
  }
}

/** What a client gets for a message that is on disk. */
export function receipt(id: string, cid: string): Uint8Array {
  return Buffer.from(JSON.stringify({ id, cid }));
}
