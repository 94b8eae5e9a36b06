import type { Broker } from "../../broker/broker.js";
import type { Service } from "../../broker/service.js";
import { now } from "../../protocol/clock.js";
import { type Fault, type RingfenceError, toError, toFault } from "../../protocol/errors.js";
import { MEBIBYTE, messageBytes } from "../../protocol/limits.js";
import { LogLimit } from "../../protocol/log-limit.js";
import { type Message, Reply } from "../../protocol/message.js";
import { Stat } from "../../routing/gauges.js";
import { corsHeaders } from "./cors.js";
import type { Credentials } from "./credentials.js";
import type { Exchange } from "./exchange.js";
import { Refusal } from "./failures.js";
import type { Codec } from "./formats.js";
import { Buckets } from "./rate-limit.js";
import { describeRequest, type RequestContext } from "./request-context.js";
import type { ChannelSpec } from "./spec.js";
import type { Holdings } from "./traffic.js";

const MAX_LINES_PER_SECOND = 20;

/** What the requests of one channel share: who may come in, as whom they are sent on, and where trouble is logged. */
export class Gate {
  /** The bodies as sent of the requests in hand whose payloads differ from them, by cid. */
  readonly originals = new Map<string, Uint8Array>();
  private readonly buckets: Buckets | null;
  private readonly warnings = new LogLimit(MAX_LINES_PER_SECOND);

  constructor(
    readonly broker: Broker,
    /** The sender of its messages. */
    readonly service: Service,
    readonly spec: ChannelSpec,
    readonly codec: Codec,
    private readonly credentials: Credentials | null,
    readonly holdings: Holdings,
  ) {
    this.buckets = spec.rateLimit && new Buckets(spec.rateLimit);
  }

  /** Puts the request under this channel's terms, before anything is answered. */
  adopt(exchange: Exchange): void {
    const { cors, limits } = this.spec;
    exchange.holdings = this.holdings;
    exchange.counter = this;
    exchange.stallMs = limits.stallMs;
    if (cors !== null) exchange.commonHeaders = corsHeaders(cors, exchange.request);
  }

  /** Requests count as the channel's messages, so that listings and metrics show them. */
  answered(status: number, tookMs: number): void {
    const { runner, isLive } = this.service;
    if (runner === null || !isLive) return;
    const { gauges } = this.broker;
    const seat = runner.endpoint.seats[0].id;
    gauges.addStat(seat, Stat.handled, 1);
    gauges.addStat(seat, Stat.busyMs, tookMs);
    if (status >= 400) gauges.addStat(seat, Stat.failed, 1);
  }

  /** Checks the rate limit and the credentials, and throws a `Refusal`. */
  admit({ request }: Exchange, params: RequestContext["params"]): RequestContext {
    const { buckets, credentials } = this;
    let user: string | null = null;
    if (credentials !== null) {
      // Wrong guesses are counted by address, so they neither go on for ever nor use up a user's allowance.
      const address = request.socket.remoteAddress ?? "";
      if (buckets !== null) refuseIfWaiting(buckets.waitMs(address, now()));
      user = credentials.identify(request);
      if (user === null) {
        buckets?.take(address, now());
        throw credentials.refusal;
      }
    }
    const context = describeRequest(request, this.spec, params, credentials, user);
    this.count(context);
    return context;
  }

  /** Counts one request or WebSocket message against the rate limit, and throws a `Refusal`. */
  count({ remoteAddress, user }: RequestContext): void {
    if (this.buckets === null) return;
    const by = this.spec.rateLimit?.by;
    refuseIfWaiting(
      this.buckets.take(by === "address" ? remoteAddress : by === "user" ? `user ${user}` : "all", now()),
    );
  }

  mostBytes(target: string): number {
    const taken = this.broker.switchboard.routes.get(target)?.endpoints[0].messageBytes;
    return Math.min(taken ?? messageBytes(this.service.limits), Math.floor(this.spec.limits.bodyMb * MEBIBYTE));
  }

  /** The guest that invokes of `target` reach, if it is one. */
  guestAt(target: string): Service | null {
    const { directory } = this.broker;
    const service = directory.owner(target) ?? directory.listenersAt(target)[0]?.service;
    return service && isGuest(service) ? service : null;
  }

  /** The path of that guest, which may be on another host. */
  guestPathAt(target: string): string | null {
    const { directory, switchboard } = this.broker;
    if (!switchboard.routes.get(target)?.endpoints[0].isRemote) return this.guestAt(target)?.path ?? null;
    const [{ service }] = directory.elsewhere(target);
    return service && isGuest(service) ? service.path : null;
  }

  /** For what the channel lacks, but a copy of it on another host may have. Fails with `missing` if none has. */
  async askCopies(message: Message, missing: RingfenceError): Promise<Reply> {
    const answers = await this.broker.directory.otherHosts?.passToCopies(message);
    const answer = answers?.find(({ error }) => !error) ?? answers?.find(({ error }) => error?.code !== "not-found");
    if (answer === undefined) throw missing;
    if (answer.error) throw toError(answer.error);
    return new Reply(answer);
  }

  /** What a client may hear of an error. The rest goes to the log. */
  refusalFor(thrown: unknown, cid: string): Refusal {
    return thrown instanceof Refusal ? thrown : this.refusalOf(toFault(thrown), cid);
  }

  refusalOf({ code, message }: Fault, cid: string): Refusal {
    if (code === "invalid") return new Refusal(code, message);
    this.warn(`${code}: ${message}`, cid);
    return Refusal.withheld(code);
  }

  warn(text: string, cid: string): void {
    if (!this.warnings.take()) return;
    const more = this.warnings.isSpent ? " (no more lines from this channel for a second)" : "";
    this.broker.logs.write("warn", this.service.path, `${this.spec.route.text}: ${text}${more}`, cid);
  }

  refuse(exchange: Exchange, thrown: unknown, request: RequestContext | null = null): void {
    const refusal = this.refusalFor(thrown, exchange.cid);
    if (this.codec.refuse) this.codec.refuse(exchange, refusal, request);
    else exchange.refuse(refusal);
  }
}

export function isGuest({ kind }: Pick<Service, "kind">): boolean {
  return kind === "wasm" || kind === "script";
}

/** Null if they cannot be known: it is host code, is on another host or has yet to start. */
export function commandsOf(guest: Service | null): readonly string[] | null {
  return guest?.state === "running" ? (guest.runner?.commands ?? null) : null;
}

function refuseIfWaiting(waitMs: number): void {
  if (waitMs === 0) return;
  const seconds = String(Math.ceil(waitMs / 1000));
  throw new Refusal("rate-limited", `too many requests; try again in ${seconds} s`, ["Retry-After", seconds]);
}
