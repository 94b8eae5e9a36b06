import { type Dispatcher, Pool } from "undici";
import type { Behaviour, Commands } from "../../broker/local-runner.js";
import type { App, Service } from "../../broker/service.js";
import { now } from "../../protocol/clock.js";
import { Kind } from "../../protocol/envelope.js";
import { RingfenceError } from "../../protocol/errors.js";
import { type HeaderPairs, HOST_HEADER_PREFIX } from "../../protocol/headers.js";
import { MEBIBYTE, messageBytes } from "../../protocol/limits.js";
import { type Message, Reply } from "../../protocol/message.js";
import { quote } from "../../protocol/text.js";
import type { Allowances } from "../allowance.js";
import { inTurns, joined } from "../slices.js";
import { Gate } from "./gate.js";
import { type Received, receive, replyHeaders } from "./response.js";
import type { ConnectionSpec } from "./spec.js";

const PARAM_PREFIX = "param:";
const MAX_CONNECT_MS = 10_000;
const EXCERPT_BYTES = 400;

interface Request {
  readonly method: Dispatcher.HttpMethod;
  readonly path: string;
  readonly headers: string[];
  readonly body: Uint8Array | null;
}

/** One upstream URL as a service. Its pool reaches one origin and follows no redirect. */
export class Connection implements Behaviour {
  readonly commands: Commands;
  readonly details: Readonly<Record<string, unknown>>;
  private readonly pool: Pool;
  /** One for each app, so that none can keep another waiting. */
  private readonly gates = new WeakMap<App, Gate>();
  private readonly underway = new Set<AbortController>();

  constructor(
    private readonly spec: ConnectionSpec,
    private readonly allowances: Allowances,
  ) {
    const { address, methods, timeoutMs, concurrency, failOn } = spec;
    const call = (message: Message, requester: Service): Promise<Reply> => this.call(message, requester);
    this.commands = Object.fromEntries(methods.map((method) => [method, call]));
    // A path can be a secret too, as a webhook's is.
    this.details = { origin: address.origin, params: address.params, timeoutMs, concurrency, failOn };
    this.pool = new Pool(address.origin, {
      headersTimeout: 0,
      bodyTimeout: 0,
      // Left to its default, the check of certificates could be turned off from the environment.
      connect: { timeout: Math.min(timeoutMs, MAX_CONNECT_MS), autoSelectFamily: true, rejectUnauthorized: true },
    });
  }

  async close(): Promise<void> {
    for (const each of this.underway) each.abort(new RingfenceError("stopped", `${this.spec.path} was stopped`));
    await this.pool.destroy();
  }

  private call(message: Message, requester: Service): Promise<Reply> {
    const { path, timeoutMs } = this.spec;
    const { kind, deadline, size } = message.envelope;
    const request = this.requestFor(message);
    const allowance = this.allowances.take(requester, 1, size);
    const control = new AbortController();
    const endsAt = Math.min(now() + timeoutMs, kind === Kind.invoke ? deadline : Number.POSITIVE_INFINITY);
    const allowedMs = Math.ceil(endsAt - now());
    const expire = (): void =>
      control.abort(new RingfenceError("timeout", `the upstream of ${path} did not finish in ${allowedMs} ms`));
    const timer = setTimeout(expire, allowedMs);
    const exchange = async (): Promise<Received> => {
      if (now() >= endsAt) expire();
      control.signal.throwIfAborted();
      const response = await this.pool.request({ ...request, signal: control.signal });
      return receive(response, request.method, this.maxBytesFor(requester), allowance);
    };
    this.underway.add(control);
    // The pool heeds no abort while it is connecting. The caller is told at once, but the call keeps
    // its place and its allowance until the pool lets go, or hasty calls could open sockets without end.
    return new Promise((resolve, reject) => {
      control.signal.addEventListener("abort", () => reject(control.signal.reason));
      this.gateFor(requester.app)
        .pass(control.signal, exchange)
        .then((received) => inTurns(requester.app.budget, this.replyTo(received)))
        .then(resolve, (error) => reject(this.explain(error)))
        .finally(() => {
          clearTimeout(timer);
          this.underway.delete(control);
          allowance.release();
        });
    });
  }

  private requestFor(message: Message): Request {
    const params: HeaderPairs[number][] = [];
    const headers: HeaderPairs[number][] = [];
    for (const [name, value] of message.headerPairs) {
      if (name.startsWith(PARAM_PREFIX)) params.push([name.slice(PARAM_PREFIX.length), value]);
      else if (!name.startsWith(HOST_HEADER_PREFIX)) headers.push([name, value]);
    }
    const body = message.bytes();
    return {
      method: message.command as Dispatcher.HttpMethod,
      path: this.spec.address.target(params),
      headers: this.spec.headers.with(headers, body, message.cid),
      body: body.length > 0 ? body : null,
    };
  }

  private gateFor(app: App): Gate {
    const gate = this.gates.get(app) ?? new Gate(this.spec.concurrency);
    this.gates.set(app, gate);
    return gate;
  }

  private maxBytesFor({ trusted, limits }: Service): number {
    const own = Math.floor(this.spec.messageMb * MEBIBYTE);
    return trusted ? own : Math.min(own, messageBytes(limits));
  }

  private *replyTo(received: Received): Generator<void, Reply> {
    const { secrets, failOn, path } = this.spec;
    const body = yield* secrets.mask(yield* joined(received.chunks));
    const status = String(received.status);
    if (!failOn.includes(status) && !failOn.includes(`${status[0]}xx`)) {
      return Reply.of(body, yield* replyHeaders(received, secrets));
    }
    const excerpt = quote(body.toString("utf8", 0, EXCERPT_BYTES));
    throw new RingfenceError("failed", `the upstream of ${path} answered ${status}: ${excerpt}`);
  }

  /** Only the code is passed on, since a library's own words may hold the address or a header. */
  private explain(error: unknown): RingfenceError {
    if (error instanceof RingfenceError) return error;
    const { code, name } = error as NodeJS.ErrnoException;
    const upstream = `the upstream of ${this.spec.path}`;
    if (code === "UND_ERR_CONNECT_TIMEOUT")
      return new RingfenceError("timeout", `${upstream} took no connection in time`);
    if (code === "UND_ERR_HEADERS_OVERFLOW")
      return new RingfenceError("too-large", `${upstream} sent too many headers`);
    return new RingfenceError("failed", `${upstream} ${troubleOf(code ?? "")} (${code ?? name})`);
  }
}

function troubleOf(code: string): string {
  if (/^(?:ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E\w+UNREACH)$/.test(code)) return "cannot be reached; check that it is up";
  if (/^(?:ECONNRESET|EPIPE|UND_ERR_SOCKET)$/.test(code)) return "hung up before its answer was whole";
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID") return "has a certificate for another name; check the url's host";
  if (/^CERT_(?:HAS_EXPIRED|NOT_YET_VALID)$/.test(code)) return "has a certificate that is out of date; renew it";
  if (/CERT|SIGNATURE/.test(code)) return "has an untrusted certificate; a private CA goes in NODE_EXTRA_CA_CERTS";
  if (/TLS|SSL|EPROTO/.test(code)) return "failed the TLS handshake; check that it serves https";
  return "gave no answer that could be read";
}
