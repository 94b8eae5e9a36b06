import type { ServerResponse } from "node:http";
import { asBuffer, NO_BYTES } from "../../protocol/bytes.js";
import { type Cid, formatCid, stampNewCid } from "../../protocol/cid.js";
import { now } from "../../protocol/clock.js";
import { CID_HEADER, Refusal } from "./failures.js";
import type { BodySink, Incoming } from "./incoming.js";
import { DEFAULT_CHANNEL_LIMITS } from "./spec.js";
import { type Holdings, OVERLOADED, type Traffic, type Watched } from "./traffic.js";

/** A client that moves a body more slowly than this is stalling. */
export const LEAST_BYTES_PER_MS = 4;
/** How long the rest of a refused body is read and dropped, so that the client gets to see the refusal. */
const LINGER_MS = 2000;
/** Up to this size a body is cheaper to write as part of the head than on its own. */
const MAX_JOINED_BYTES = 1024;
const NO_HEADERS: readonly string[] = [];

export const JSON_TYPE = "application/json";

/** Gets a request's whole body, or the reason why it will not come. */
export interface BodyReader {
  received(body: Uint8Array): void;
  fail(refusal: Refusal): void;
}

export function tooLarge(mostBytes: number): Refusal {
  return new Refusal("too-large", `the body is over the limit of ${mostBytes} bytes; send less`);
}

/** One request and its one response, as bytes on a socket. It bounds their size and their time. */
export class Exchange implements BodySink, Cid, Watched {
  cidHigh = 0;
  cidLow = 0;
  readonly cid: string;
  watchIndex = -1;
  /** What its response carries, whatever that turns out to be. */
  commonHeaders = NO_HEADERS;
  stallMs = DEFAULT_CHANNEL_LIMITS.stallMs;
  holdings: Holdings | null = null;
  /** Hears of its response. */
  counter: { answered(status: number, tookMs: number): void } | null = null;
  private readonly startedAt = now();
  private state: "open" | "reading" | "lingering" | "writing" | "over" = "open";
  private reader: BodyReader | null = null;
  private first: Uint8Array = NO_BYTES;
  /** Where a body of several chunks is gathered. Kept apart, tiny chunks would cost far more than their size. */
  private gathered: Buffer | null = null;
  private length = 0;
  private mostBytes = 0;
  private held = 0;
  private deadline = 0;

  constructor(
    readonly traffic: Traffic,
    readonly request: Incoming,
    readonly response: ServerResponse,
    private readonly awaitsContinue: boolean,
  ) {
    stampNewCid(this);
    this.cid = formatCid(this);
    request.sink = this;
    traffic.open++;
  }

  read(mostBytes: number, reader: BodyReader): void {
    if (Number(this.request.headers["content-length"] ?? 0) > mostBytes) {
      reader.fail(tooLarge(mostBytes));
      return;
    }
    this.reader = reader;
    this.mostBytes = mostBytes;
    this.wait("reading", 0);
    if (this.awaitsContinue) this.response.writeContinue();
  }

  chunk(bytes: Buffer): void {
    if (this.state !== "reading") return;
    const length = this.length + bytes.length;
    if (length > this.mostBytes) this.reader?.fail(tooLarge(this.mostBytes));
    else if (!this.hold(bytes.length)) this.reader?.fail(OVERLOADED);
    else if (this.length === 0) this.first = bytes;
    else this.gather(bytes, length);
    this.length = length;
    if (this.state === "reading" && this.deadline > 0) {
      this.deadline = Math.min(this.deadline + bytes.length / LEAST_BYTES_PER_MS, now() + this.stallMs);
    }
  }

  end(): void {
    if (this.state === "lingering") {
      this.response.end();
      this.finish();
    } else if (this.state === "reading") {
      const body = this.gathered?.subarray(0, this.length) ?? this.first;
      this.forgetBody();
      this.state = "open";
      this.traffic.unwatch(this);
      this.reader?.received(body);
    }
  }

  /** Counts bytes against the app until the response is sent. Returns false if it has too many. */
  hold(bytes: number): boolean {
    if (this.holdings?.take(bytes, this.held) === false) return false;
    this.held += bytes;
    return true;
  }

  /** `headers` is names and values in turn, and is added to. A null body has no length either. */
  send(status: number, headers: string[], body: Uint8Array | null): void {
    if (this.state !== "open" && this.state !== "reading") return;
    const { request, response, commonHeaders } = this;
    this.counter?.answered(status, now() - this.startedAt);
    headers.push(CID_HEADER, this.cid);
    if (body !== null) headers.push("Content-Length", String(body.length));
    for (let index = 0; index < commonHeaders.length; index++) headers.push(commonHeaders[index]);
    if (this.traffic.isClosing) response.shouldKeepAlive = false;
    response.writeHead(status, headers);
    if (!request.complete && !request.destroyed) {
      // To end now could close the socket under a client that is still writing, which would lose the response.
      this.forgetBody();
      response.flushHeaders();
      if (body !== null && request.method !== "HEAD") response.write(body);
      this.wait("lingering", now() + LINGER_MS);
      return;
    }
    if (body === null) response.end();
    else if (body.length > MAX_JOINED_BYTES) response.end(body);
    else response.end(asBuffer(body).toString("latin1"), "latin1");
    if (response.writableLength === 0) {
      this.finish();
    } else {
      this.wait("writing", 0);
      this.length = response.writableLength;
      response.once("finish", () => this.finish());
    }
  }

  refuse(refusal: Refusal): void {
    this.send(refusal.status, ["Content-Type", JSON_TYPE, ...refusal.headers], Buffer.from(refusal.body(this.cid)));
  }

  /** For when it has been answered, or its socket is someone else's now. */
  finish(): void {
    if (this.state === "over") return;
    this.state = "over";
    this.forgetBody();
    this.holdings?.release(this.held);
    this.held = 0;
    this.traffic.unwatch(this);
    this.traffic.open--;
  }

  check(time: number): void {
    const { socket } = this.request;
    if (socket.destroyed) {
      this.finish();
    } else if (this.deadline === 0) {
      // A pipelined response has no socket while it waits for its turn, and that is not the client's doing.
      if (this.state === "reading") this.deadline = time + this.stallMs;
      else if (this.response.socket) this.deadline = time + this.stallMs + this.length / (16 * LEAST_BYTES_PER_MS);
    } else if (time >= this.deadline && this.state === "reading") {
      this.response.shouldKeepAlive = false;
      this.reader?.fail(Refusal.special("slowRequest", "the body arrived too slowly"));
    } else if (time >= this.deadline) {
      socket.destroy();
      this.finish();
    }
  }

  /** A deadline of 0 is set at the first check, which spares most requests a look at the clock. */
  private wait(state: "reading" | "lingering" | "writing", deadline: number): void {
    this.state = state;
    this.deadline = deadline;
    this.traffic.watch(this);
  }

  private gather(bytes: Buffer, length: number): void {
    if (this.gathered === null || length > this.gathered.length) {
      const larger = Buffer.allocUnsafeSlow(Math.min(2 * length, this.mostBytes));
      larger.set(this.gathered?.subarray(0, this.length) ?? this.first);
      this.gathered = larger;
    }
    this.gathered.set(bytes, this.length);
  }

  private forgetBody(): void {
    this.first = NO_BYTES;
    this.gathered = null;
  }
}
