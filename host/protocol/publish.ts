import { NO_BYTES } from "./bytes.js";
import { joinHeaders, packHeaders } from "./headers.js";

/** What `publish` takes beside the message. */
export interface Delivery {
  /** 0 to 9. Higher goes first; order holds within one priority. */
  readonly priority?: number;
  /** Not delivered before this many milliseconds have passed. */
  readonly delayMs?: number;
  /** Not delivered after this many milliseconds have passed. */
  readonly expiresMs?: number;
  /** Publishing again under the same key returns the first id and stores nothing. */
  readonly idempotencyKey?: string;
}

export const PUBLISH_HEADERS = {
  target: "ringfence-target",
  priority: "ringfence-priority",
  delayMs: "ringfence-delay-ms",
  expiresMs: "ringfence-expires-ms",
  idempotencyKey: "ringfence-idempotency-key",
} as const;

/** Most publishes have no options, and the target of the one before. Packed headers never change. */
let latest = { target: "", packed: NO_BYTES };

/** A publish is an invoke of `/services/publish`: the message itself, behind these headers. */
export function publishHeaders(target: string, delivery: Delivery, own: Uint8Array): Uint8Array {
  const pairs: [string, string][] = [[PUBLISH_HEADERS.target, target]];
  for (const name of ["priority", "delayMs", "expiresMs", "idempotencyKey"] as const) {
    if (delivery[name] !== undefined) pairs.push([PUBLISH_HEADERS[name], String(delivery[name])]);
  }
  if (pairs.length > 1) return joinHeaders(packHeaders(pairs), own);
  if (target !== latest.target) latest = { target, packed: packHeaders(pairs) };
  return joinHeaders(latest.packed, own);
}
