import { once } from "node:events";
import { createServer, ServerResponse, STATUS_CODES } from "node:http";
import { type AddressInfo, Server as NetServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { formatCid, stampNewCid } from "../../protocol/cid.js";
import { now } from "../../protocol/clock.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Context, Part } from "../built-in.js";
import type { Api } from "./api.js";
import { Batch } from "./batch.js";
import { Exchange, JSON_TYPE } from "./exchange.js";
import { CID_HEADER, Refusal } from "./failures.js";
import { Incoming } from "./incoming.js";
import { API_PREFIX } from "./route.js";
import { RouteTable } from "./route-table.js";
import { Traffic } from "./traffic.js";

const MAX_CONNECTIONS = 16_384;
/** How long the last responses and close frames get to leave. */
const FAREWELL_MS = 250;
const OPTIONS = {
  IncomingMessage: Incoming,
  maxHeaderSize: 16_384,
  headersTimeout: 10_000,
  // An exchange times its own body, by its progress.
  requestTimeout: 0,
  connectionsCheckingInterval: 1000,
  // Node's own refusal would carry no cid.
  requireHostHeader: false,
};

export const serverOf = (context: Context): HttpServer => new HttpServer(context);

/** A host's one HTTP server. It listens from the first channel until the host closes. */
export class HttpServer implements Part {
  readonly traffic: Traffic;
  readonly routes = new RouteTable();
  api: Api | null = null;
  private readonly server = createServer(OPTIONS, (request, response) => this.serve(request, response, false));
  /** Those that Node's server has let go of. */
  private readonly upgraded = new Set<Socket>();
  private listening: Promise<void> | null = null;

  constructor(private readonly context: Context) {
    const { server } = this;
    this.traffic = new Traffic(new Batch(context.broker.pump));
    server.maxConnections = MAX_CONNECTIONS;
    // Past a count, Node drops headers in silence. Their size is bounded anyway.
    server.maxHeadersCount = 0;
    server.on("checkContinue", (request, response) => this.serve(request, response, true));
    server.on("checkExpectation", (request, response) => {
      const refusal = Refusal.special("unmetExpectation", "Expect: only 100-continue is supported");
      new Exchange(this.traffic, request, response, false).refuse(refusal);
    });
    server.on("upgrade", (request, socket, head) => this.upgrade(request, socket as Socket, head));
    server.on("clientError", (error, socket) => refuseUnparsed(error, socket as Socket));
  }

  listen(): Promise<void> {
    this.listening ??= this.bind().catch((error) => {
      this.listening = null;
      throw error;
    });
    return this.listening;
  }

  async quiesce(): Promise<void> {
    this.traffic.isClosing = true;
    for (const { sockets } of this.routes.channels()) sockets?.closeAll();
    await this.listening?.catch(() => {});
    // The HTTP server's own close would also cut off a response that is written but not yet sent.
    if (this.server.listening) NetServer.prototype.close.call(this.server);
  }

  isBusy(): boolean {
    return this.traffic.open > 0;
  }

  async close(): Promise<void> {
    await this.quiesce();
    for (const until = now() + FAREWELL_MS; (this.isBusy() || this.upgraded.size > 0) && now() < until; )
      await sleep(2);
    this.server.close();
    this.server.closeAllConnections();
    for (const socket of this.upgraded) socket.destroy();
  }

  private async bind(): Promise<void> {
    const { context, server } = this;
    const { port, address } = context.settings;
    if (context.isClosing) throw new RingfenceError("stopped", "the host is closing");
    try {
      await once(server.listen({ port, host: address, backlog: 4096 }), "listening");
    } catch (error) {
      throw cannotListen(error as NodeJS.ErrnoException, address, port);
    }
    server.on("error", (error) => context.broker.logs.write("error", "/services/http", error.message));
    const bound = server.address() as AddressInfo;
    const name = { "0.0.0.0": "127.0.0.1", "::": "::1" }[bound.address] ?? bound.address;
    context.url = `http://${name.includes(":") ? `[${name}]` : name}:${bound.port}`;
  }

  private serve(request: Incoming, response: ServerResponse, awaitsContinue: boolean): void {
    const exchange = new Exchange(this.traffic, request, response, awaitsContinue);
    request.splitUrl();
    if (this.traffic.isClosing) {
      exchange.refuse(Refusal.withheld("stopped"));
    } else if (request.headers.host === undefined && request.httpVersion !== "1.0") {
      exchange.refuse(new Refusal("invalid", "the request has no Host header"));
    } else if (this.api !== null && request.path.startsWith(API_PREFIX)) {
      this.api.serve(exchange);
    } else {
      this.routes.serve(exchange);
    }
  }

  /** A handshake passes the same checks as any request, so it is given a response to be refused with. */
  private upgrade(request: Incoming, socket: Socket, head: Buffer): void {
    this.upgraded.add(socket);
    socket.on("error", () => socket.destroy()).on("close", () => this.upgraded.delete(socket));
    if (head.length > 0) socket.unshift(head);
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    try {
      response.assignSocket(socket);
    } catch {
      // It was pipelined behind a request that is still being answered.
      socket.destroy();
      return;
    }
    response.once("finish", () => socket.destroySoon());
    this.serve(request, response, false);
    // On a route that is not a WebSocket's it is a plain request, whose end the parser has already passed.
    request.sink?.end();
  }
}

function cannotListen({ code, message }: NodeJS.ErrnoException, address: string, port: number): RingfenceError {
  const place = `port ${port} on ${address}`;
  if (code === "EADDRINUSE") {
    return new RingfenceError(
      "busy",
      `${place} is in use; stop what has it, or choose another port (0 picks a free one)`,
    );
  }
  if (code === "EACCES") return new RingfenceError("denied", `${place} needs privileges; choose a port from 1024 up`);
  return new RingfenceError("invalid", `cannot listen on ${place} (${message}); give an address of this machine`);
}

/** What the parser refuses has no response object, so this writes to the socket itself. */
function refuseUnparsed({ code }: NodeJS.ErrnoException, socket: Socket): void {
  if (socket.writableEnded) return;
  const underWay = (socket as Socket & { _httpMessage?: ServerResponse })._httpMessage;
  if (!socket.writable || underWay?.headersSent || underWay?.req.complete) {
    socket.destroy();
    return;
  }
  let refusal = new Refusal("invalid", "the request is not well-formed HTTP/1.1");
  if (code === "HPE_INVALID_URL") refusal = new Refusal("invalid", "percent-encode all but ASCII in the URL");
  if (code === "HPE_HEADER_OVERFLOW") refusal = Refusal.special("largeHeaders", "keep the URL and headers to 16 KiB");
  if (code === "ERR_HTTP_REQUEST_TIMEOUT") refusal = Refusal.special("slowRequest", "the headers arrived too slowly");
  const id = { cidHigh: 0, cidLow: 0 };
  stampNewCid(id);
  const body = refusal.body(formatCid(id));
  const head = [
    `HTTP/1.1 ${refusal.status} ${STATUS_CODES[refusal.status]}`,
    `${CID_HEADER}: ${formatCid(id)}`,
    `Content-Type: ${JSON_TYPE}`,
    `Content-Length: ${body.length}`,
    "Connection: close",
  ];
  socket.end(`${head.join("\r\n")}\r\n\r\n${body}`);
  setTimeout(() => socket.destroy(), FAREWELL_MS).unref();
}
