import { isUtf8 } from "node:buffer";
import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { NO_BYTES } from "../../protocol/bytes.js";
import { type Cid, formatCid, stampNewCid } from "../../protocol/cid.js";
import { isFault } from "../../protocol/errors.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import { receipt } from "./call.js";
import { LEAST_BYTES_PER_MS } from "./exchange.js";
import { commandsOf, type Gate } from "./gate.js";
import { packContext, type RequestContext } from "./request-context.js";
import { OVERLOADED, type Traffic } from "./traffic.js";

export const PING_MS = 30_000;
export const GOING_AWAY = 1001;
const POLICY_VIOLATION = 1008;
const INTERNAL_ERROR = 1011;
/** Past this much unsent, a client is sent no more. */
const MAX_BACKLOG_BYTES = MEBIBYTE;
/** What a frame costs to keep, beside its payload. */
const FRAME_BYTES = 256;
const CONTROL_HEAD_BYTES = 6;

type Step = () => Promise<void>;

/**
 * One WebSocket. Its messages go to the service one at a time, and the socket is not read while
 * any are waiting, so they keep their order and a fast client is slowed rather than buffered.
 */
export class Session {
  private readonly steps: Step[] = [];
  private isRunning = false;
  private isClosing = false;
  private isAnswering = true;
  private backlog = 0;
  /** Bytes received that belong to no whole frame yet. */
  private partial = 0;
  private partialAtLastPing = 0;

  constructor(
    private readonly gate: Gate,
    private readonly traffic: Traffic,
    private readonly client: WebSocket,
    socket: Socket,
    private readonly context: RequestContext,
    command: string,
    ended: () => void,
  ) {
    socket.prependListener("data", (bytes: Buffer) => this.arriving(bytes.length));
    // ws closes the socket itself, with the code that says why.
    client.on("error", () => {});
    client.on("ping", (data) => {
      this.arrived(CONTROL_HEAD_BYTES + data.length);
      if (client.bufferedAmount > this.backlog + MAX_BACKLOG_BYTES) this.drop();
    });
    client.on("pong", (data) => this.arrived(CONTROL_HEAD_BYTES + data.length));
    client.on("message", (data: Buffer, binary) => {
      this.arrived(this.partial);
      if (!this.isClosing) this.queue(() => this.deliver(command, data, binary));
    });
    client.on("close", (closeCode) => {
      this.arrived(this.partial);
      this.queue(() => this.announce("close", { ...context, closeCode }).finally(ended));
    });
    this.queue(() => this.announce("open", context));
  }

  get isOpen(): boolean {
    return this.client.readyState === this.client.OPEN;
  }

  /** Returns false, and sends nothing, if the client or its app has too much unsent. */
  send(bytes: Uint8Array, binary: boolean, sent?: () => void): boolean {
    const { holdings } = this.gate;
    const cost = bytes.length + FRAME_BYTES;
    if ((this.backlog > MAX_BACKLOG_BYTES && !sent) || !holdings.take(cost, this.backlog)) return false;
    this.backlog += cost;
    this.client.send(bytes, { binary }, () => {
      this.backlog -= cost;
      holdings.release(cost);
      sent?.();
    });
    return true;
  }

  /** Closes once what has been received is answered. */
  close(code: number, reason: string): void {
    if (this.isClosing) return;
    this.isClosing = true;
    this.queue(async () => this.client.close(code, reason));
  }

  drop(): void {
    this.client.terminate();
  }

  /** Drops a client that has been silent or has trickled since the last ping, unless the service kept it waiting. */
  ping(): void {
    const before = this.partialAtLastPing;
    const isTrickling = before > 0 && this.partial - before < LEAST_BYTES_PER_MS * PING_MS;
    this.partialAtLastPing = this.partial;
    if ((!this.isAnswering || isTrickling) && (!this.isRunning || this.backlog > 0)) this.drop();
    else if (this.isOpen) this.client.ping();
    this.isAnswering = false;
  }

  private arriving(bytes: number): void {
    this.isAnswering = true;
    if (!this.isOpen) return;
    if (this.gate.holdings.take(bytes, this.partial)) this.partial += bytes;
    else this.drop();
  }

  private arrived(bytes: number): void {
    const freed = Math.min(bytes, this.partial);
    this.partial -= freed;
    if (this.partial === 0) this.partialAtLastPing = 0;
    this.gate.holdings.release(freed);
  }

  private queue(step: Step): void {
    this.steps.push(step);
    if (!this.isRunning) void this.run();
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    this.traffic.open++;
    this.client.pause();
    // The first step runs once the constructor has returned, and the session can be found by its id.
    await null;
    while (this.steps.length > 0) for (const step of this.steps.splice(0)) await step();
    this.isRunning = false;
    this.traffic.open--;
    this.client.resume();
  }

  /** An error goes back as a message of its own, and the socket stays open. */
  private async deliver(command: string, data: Uint8Array, binary: boolean): Promise<void> {
    const { broker, service, spec, holdings } = this.gate;
    const cid = newCid();
    const isHeld = holdings.take(data.length, 0);
    try {
      if (!isHeld) throw OVERLOADED;
      this.gate.count(this.context);
      const packedHeaders = packContext({ ...this.context, binary });
      const options = { cid, packedHeaders, timeoutMs: spec.limits.timeoutMs };
      if (spec.publish) {
        const id = await broker.post.publish(service, spec.echo, command, data, { ...options, ...spec.publish });
        await this.reply(receipt(id, formatCid(cid)), false);
      } else {
        const reply = await broker.post.invoke(service, spec.echo, command, data, options);
        if (reply.hasBody) await this.reply(reply.bytes(), binary);
      }
    } catch (thrown) {
      await this.reply(Buffer.from(this.gate.refusalFor(thrown, formatCid(cid)).body(formatCid(cid))), false);
    } finally {
      if (isHeld) holdings.release(data.length);
    }
  }

  /** A service need not have these commands. If `open` fails, the client is turned away unheard. */
  private async announce(command: "open" | "close", context: RequestContext): Promise<void> {
    const { gate } = this;
    const { broker, service, spec } = gate;
    if (spec.publish || commandsOf(gate.guestAt(spec.echo))?.includes(command) === false) return;
    const cid = newCid();
    try {
      const options = { cid, packedHeaders: packContext(context), timeoutMs: spec.limits.timeoutMs };
      const reply = await broker.post.invoke(service, spec.echo, command, NO_BYTES, options);
      if (reply.hasBody) await this.reply(reply.bytes(), false);
    } catch (thrown) {
      if (isFault(thrown, "unknown-command") || (command === "close" && isFault(thrown, "stopped", "not-found")))
        return;
      const refusal = gate.refusalFor(thrown, formatCid(cid));
      // The socket was not read while this ran, so no message is waiting to slip past the refusal.
      this.isClosing = true;
      await this.reply(Buffer.from(refusal.body(formatCid(cid))), false);
      this.client.close(refusal.status < 500 ? POLICY_VIOLATION : INTERNAL_ERROR, refusal.code);
    }
  }

  /** Resolves once the socket has taken it. */
  private reply(bytes: Uint8Array, binary: boolean): Promise<void> {
    return new Promise((resolve) => {
      if (this.isOpen && this.send(bytes, binary || !isUtf8(bytes), resolve)) return;
      if (this.isOpen) this.drop();
      resolve();
    });
  }
}

function newCid(): Cid {
  const cid = { cidHigh: 0, cidLow: 0 };
  stampNewCid(cid);
  return cid;
}
