import { isUtf8 } from "node:buffer";
import { WebSocketServer } from "ws";
import type { Commands } from "../../broker/local-runner.js";
import { decodeText } from "../../protocol/bytes.js";
import type { Answer } from "../../protocol/envelope.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Message } from "../../protocol/message.js";
import { quote } from "../../protocol/text.js";
import { allowsOrigin } from "./cors.js";
import type { Exchange } from "./exchange.js";
import { CID_HEADER, Refusal } from "./failures.js";
import type { Gate } from "./gate.js";
import type { Incoming } from "./incoming.js";
import type { RequestContext } from "./request-context.js";
import { GOING_AWAY, PING_MS, Session } from "./session.js";

const CLOSE_CODE = /^(100[0-3]|100[7-9]|101[0-4]|[34]\d{3})$/;
const MAX_REASON_BYTES = 123;

/** The open WebSockets of one channel. */
export class WebSockets {
  readonly commands: Commands = {
    send: (message) =>
      this.withSession(message, (session) => {
        if (session.send(message.bytes(), isBinary(message))) return;
        throw new RingfenceError("busy", "the client is not keeping up with what it is sent; send more slowly");
      }),
    broadcast: (message) => this.broadcast(message),
    close: (message) => {
      const { code = "1000" } = message.headers;
      if (!CLOSE_CODE.test(code))
        throw new RingfenceError("invalid", `code: got ${quote(code)}; use 1000, or 3000 to 4999`);
      if (message.bytes().length > MAX_REASON_BYTES || !isUtf8(message.bytes())) {
        throw new RingfenceError("invalid", `reason: keep it to ${MAX_REASON_BYTES} bytes of text`);
      }
      return this.withSession(message, (session) => session.close(Number(code), message.text()));
    },
  };
  private readonly sessions = new Map<string, Session>();
  private readonly pings = setInterval(() => {
    for (const session of this.sessions.values()) session.ping();
  }, PING_MS).unref();

  constructor(private readonly gate: Gate) {}

  get size(): number {
    return this.sessions.size;
  }

  /** Takes over the socket of an admitted request, or throws a `Refusal`. */
  accept(exchange: Exchange, context: RequestContext, command: string): void {
    const { gate, sessions } = this;
    const { request, response, cid } = exchange;
    const { echo, limits, publish } = gate.spec;
    if (!request.upgrade)
      throw Refusal.special("notAnUpgrade", "this route takes WebSockets", ["Upgrade", "websocket"]);
    if (!this.allowsOriginOf(request)) throw new Refusal("denied", "this origin is not allowed");
    if (!gate.service.isLive) throw Refusal.withheld("stopped");
    if (!publish && !gate.broker.switchboard.routes.has(echo)) throw Refusal.withheld("not-found");
    if (sessions.size >= limits.connections) throw Refusal.withheld("busy");
    // A server is only its options, and the service's size limit can change between handshakes.
    const server = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload: gate.mostBytes(echo) });
    server.on("headers", (lines) => lines.push(`${CID_HEADER}: ${cid}`));
    server.on("wsClientError", ({ message }) =>
      exchange.refuse(new Refusal("invalid", message, ["Sec-WebSocket-Version", "13"])),
    );
    server.handleUpgrade(request, request.socket, Buffer.alloc(0), (client) => {
      response.detachSocket(request.socket);
      const ended = (): void => void sessions.delete(cid);
      const known = { ...context, connection: cid };
      sessions.set(cid, new Session(gate, exchange.traffic, client, request.socket, known, command, ended));
    });
    exchange.finish();
  }

  /** Each closes once it has answered what it has received. */
  closeAll(): void {
    clearInterval(this.pings);
    for (const session of this.sessions.values()) session.close(GOING_AWAY, "");
  }

  /** Browsers apply no CORS to WebSockets, so the server has to keep other sites' pages out. */
  private allowsOriginOf(request: Incoming): boolean {
    const origin = request.header("origin");
    const { cors } = this.gate.spec;
    if (origin === undefined || (cors !== null && allowsOrigin(cors, origin))) return true;
    return URL.canParse(origin) && new URL(origin).host === request.header("host")?.toLowerCase();
  }

  private withSession(message: Message, act: (session: Session) => void): unknown {
    const { connection = "" } = message.headers;
    const session = this.sessions.get(connection);
    if (session?.isOpen) return act(session);
    const why = `connection: no WebSocket ${quote(connection)} is open on this channel`;
    return this.gate.askCopies(message, new RingfenceError("not-found", why));
  }

  /** A client that cannot keep up is closed, so that it never misses a message without knowing. */
  private broadcast(message: Message): string | Promise<string> {
    const binary = isBinary(message);
    let count = 0;
    for (const session of this.sessions.values()) {
      if (!session.isOpen) continue;
      if (session.send(message.bytes(), binary)) count++;
      else session.drop();
    }
    const total = (answers: readonly Answer[]): string =>
      String(answers.reduce((sum, { body }) => sum + (body ? Number(decodeText(body)) : 0), count));
    return this.gate.broker.directory.otherHosts?.passToCopies(message)?.then(total) ?? String(count);
  }
}

function isBinary(message: Message): boolean {
  return message.headers.binary === "true" || !isUtf8(message.bytes());
}
