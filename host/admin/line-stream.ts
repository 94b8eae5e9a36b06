import type { ServerResponse } from "node:http";
import { RingfenceError } from "../protocol/errors.js";
import { MEBIBYTE } from "../protocol/limits.js";
import type { Gap } from "./wire.js";

const MAX_STREAMS = 64;
const MAX_UNSENT_BYTES = MEBIBYTE;

/** A response of JSON lines. It holds at most 1 MiB and one line for its reader, and never makes a writer wait. */
export class LineStream {
  /** Called once, when either side has ended it. */
  onEnd: () => void = () => {};
  private dropped = 0;

  constructor(
    private readonly response: ServerResponse,
    private readonly open: Set<LineStream>,
  ) {
    if (open.size === MAX_STREAMS) throw new RingfenceError("busy", `${MAX_STREAMS} streams are open; close some`);
    if (response.destroyed) throw new RingfenceError("stopped", "the reader has gone");
    open.add(this);
    response.on("close", () => this.end());
    response.on("drain", () => this.reportGap());
    response.writeHead(200, { "content-type": "application/x-ndjson" }).flushHeaders();
  }

  /** Writes the line that `make` returns, or if the reader is behind counts it as dropped and returns false. */
  offer(make: () => unknown): boolean {
    if (this.response.writableLength >= MAX_UNSENT_BYTES) {
      this.dropped++;
      return false;
    }
    this.reportGap();
    this.write(make());
    return true;
  }

  /** For lines whose number the caller bounds. */
  write(line: unknown): void {
    if (this.open.has(this)) this.response.write(`${JSON.stringify(line)}\n`);
  }

  end(): void {
    this.reportGap();
    if (!this.open.delete(this)) return;
    this.onEnd();
    this.response.end();
  }

  /** As `end`, and cuts off a reader that has not taken the rest by then. */
  endWithin(limitMs: number): void {
    this.end();
    setTimeout(() => this.response.destroy(), limitMs).unref();
  }

  private reportGap(): void {
    if (this.dropped > 0) this.write({ dropped: this.dropped } satisfies Gap);
    this.dropped = 0;
  }
}
