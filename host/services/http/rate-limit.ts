import { type Fields, isRecord } from "../../protocol/fields.js";

const REQUESTS = { min: 1, max: 1_000_000_000 };
const MAX_CLIENTS = 65_536;
const SWEEP_MS = 1000;

export interface RateLimit {
  readonly requests: number;
  readonly perMs: number;
  /** Who shares one allowance. */
  readonly by: "address" | "user" | "channel";
}

/** `rateLimit` is an object, or a number of requests a second. */
export function readRateLimit(spec: Fields): RateLimit | null {
  const fields = isRecord(spec.raw("rateLimit")) ? spec.object("rateLimit", ["requests", "perMs", "by"]) : undefined;
  const requests = fields
    ? (fields.number("requests", REQUESTS) ?? fields.missing("requests", "100"))
    : spec.number("rateLimit", REQUESTS);
  if (requests === undefined) return null;
  const by = fields?.choice("by", ["address", "user", "channel"] as const) ?? "address";
  if (by === "user" && spec.raw("security") === undefined) fields?.refuse("by", '"user" needs security on the channel');
  return { requests, perMs: fields?.number("perMs", { min: 1, max: 86_400_000 }) ?? 1000, by };
}

/** A token bucket for each client, kept as one number: when it will be full again. */
export class Buckets {
  private readonly fullAt = new Map<string, number>();
  private readonly costMs: number;
  private sweptAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly limit: RateLimit) {
    this.costMs = limit.perMs / limit.requests;
  }

  /** How long `client` must wait for a token; 0 if it has one. */
  waitMs(client: string, time: number): number {
    const fullAt = this.fullAt.get(client);
    if (fullAt === undefined) return this.hasRoom(time) ? 0 : SWEEP_MS;
    const waitMs = fullAt - time + this.costMs - this.limit.perMs;
    // Sums of fractions must not cost a burst its last request.
    return waitMs > this.costMs / 1000 ? waitMs : 0;
  }

  /** As `waitMs`, and takes the token if there is one. */
  take(client: string, time: number): number {
    const waitMs = this.waitMs(client, time);
    if (waitMs === 0) this.fullAt.set(client, Math.max(this.fullAt.get(client) ?? time, time) + this.costMs);
    return waitMs;
  }

  private hasRoom(time: number): boolean {
    if (this.fullAt.size >= MAX_CLIENTS && time - this.sweptAt >= SWEEP_MS) {
      this.sweptAt = time;
      for (const [client, fullAt] of this.fullAt) if (fullAt <= time) this.fullAt.delete(client);
    }
    return this.fullAt.size < MAX_CLIENTS;
  }
}
