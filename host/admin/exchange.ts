import type { IncomingMessage, ServerResponse } from "node:http";
import { type ErrorCode, RingfenceError, toFault } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import { LIMIT_RANGES, MEBIBYTE } from "../protocol/limits.js";
import { quote } from "../protocol/text.js";
import { WrongToken } from "./guard.js";

const MAX_BODY_MB = LIMIT_RANGES.messageMb.max;

/** The caller is the operator, so unlike a channel this hides nothing: the body has the code and the whole message. */
const STATUSES: Partial<Record<ErrorCode, number>> = {
  invalid: 400,
  denied: 403,
  "not-found": 404,
  "unknown-command": 404,
  "too-large": 413,
  rejected: 422,
  busy: 429,
  stopped: 503,
  timeout: 504,
};

/** One request to the control or monitor port, and its response. */
export class Exchange {
  private readonly path: string;
  private readonly search: URLSearchParams;

  constructor(
    readonly request: IncomingMessage,
    readonly response: ServerResponse,
  ) {
    const url = request.url ?? "";
    const mark = url.includes("?") ? url.indexOf("?") : url.length;
    this.path = url.slice(0, mark);
    this.search = new URLSearchParams(url.slice(mark));
  }

  routeIn(routes: Routes): Route {
    const name = `${this.request.method} ${this.path}`;
    if (name in routes) return routes[name];
    throw new RingfenceError("not-found", `this port has no route ${quote(name)}`);
  }

  query(known: readonly string[]): Fields {
    return new Fields(Object.fromEntries(this.search), known);
  }

  async body(): Promise<Buffer> {
    const chunks: Buffer[] = [];
    const check = (bytes: number): void => {
      if (bytes > MAX_BODY_MB * MEBIBYTE) throw new RingfenceError("too-large", `body: keep it to ${MAX_BODY_MB} MiB`);
    };
    check(Number(this.request.headers["content-length"] ?? 0));
    let bytes = 0;
    for await (const chunk of this.request.iterator({ destroyOnReturn: false })) {
      bytes += chunk.length;
      check(bytes);
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  send(type: string, body: string | Uint8Array, status = 200): void {
    this.response.writeHead(status, { "content-type": type, "content-length": Buffer.byteLength(body) }).end(body);
  }

  sendJson(value: unknown, status = 200): void {
    this.send("application/json", `${JSON.stringify(value)}\n`, status);
  }

  fail(error: unknown): void {
    const fault = toFault(error);
    if (this.response.headersSent) this.response.destroy();
    else if (error instanceof WrongToken) {
      this.response.setHeader("www-authenticate", "Bearer");
      this.sendJson(fault, 401);
    } else this.sendJson(fault, STATUSES[fault.code] ?? 500);
  }
}

/** `access` says whose token opens it. */
export interface Route {
  readonly access: "anyone" | "scraper" | "operator";
  handle(exchange: Exchange): void | Promise<void>;
}

/** By method and path, as in `GET /health`. */
export type Routes = Readonly<Record<string, Route>>;
