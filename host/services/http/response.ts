import { isUtf8 } from "node:buffer";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import type { TimeBudget } from "../../broker/time-budget.js";
import { NO_BYTES } from "../../protocol/bytes.js";
import { SLICE_BYTES } from "../slices.js";
import { type Exchange, JSON_TYPE } from "./exchange.js";
import { checkInSlices, isSound } from "./json.js";
import { JsonChecker } from "./json-checker.js";
import type { ReplyHead } from "./reply-head.js";
import type { Format } from "./spec.js";

/** Deeper than this, a reply is not taken for JSON. */
export const MAX_REPLY_DEPTH = 1000;

const BYTES_TYPE = "application/octet-stream";
const compress = promisify(gzip);

/** A body as it will be sent. */
export interface Entity {
  readonly body: Uint8Array | null;
  readonly type: string | null;
}

/** The type of a reply of up to `SLICE_BYTES` that names none. */
export function typeOf(body: Uint8Array, format: Format): string {
  const checker = new JsonChecker(MAX_REPLY_DEPTH);
  checker.read(body, body.length);
  return judge(body, checker, format);
}

export function judge(body: Uint8Array, checker: JsonChecker, format: Format): string {
  // On a raw channel, the text 42 is more likely text than JSON.
  const isJson = isSound(checker, body) && (format !== "raw" || body[0] === 0x7b || body[0] === 0x5b);
  return isJson ? JSON_TYPE : isUtf8(body) && !body.includes(0) ? "text/plain; charset=utf-8" : BYTES_TYPE;
}

/** Labels a body and leaves it untouched. It is a promise only for a large one. */
export function labelled(
  body: Uint8Array | null,
  head: ReplyHead,
  format: Format,
  budget: TimeBudget,
): Entity | Promise<Entity> {
  if (body === null || head.contentType !== null) return { body, type: head.contentType };
  if (body.length <= SLICE_BYTES) return { body, type: typeOf(body, format) };
  return checkInSlices(body, MAX_REPLY_DEPTH, budget).then((checker) => ({ body, type: judge(body, checker, format) }));
}

/** Returns a promise only if it has to compress. */
export function respond(exchange: Exchange, head: ReplyHead, { body, type }: Entity): Promise<void> | undefined {
  const { headers } = head;
  const status = head.status ?? (body === null ? 204 : 200);
  if (status === 204 || status === 304) return void exchange.send(status, headers, null);
  if (type !== null) headers.push("Content-Type", type);
  if (body === null || status === 205) return void exchange.send(status, headers, NO_BYTES);
  if (head.wantsGzip && body[0] === 0x1f && body[1] === 0x8b) {
    headers.push("Content-Encoding", "gzip");
  } else if (head.wantsGzip) {
    headers.push("Vary", "Accept-Encoding");
    if (acceptsGzip(exchange.request.header("accept-encoding") ?? "")) {
      return compress(body).then((small) => exchange.send(status, [...headers, "Content-Encoding", "gzip"], small));
    }
  }
  return void exchange.send(status, headers, body);
}

function acceptsGzip(accepted: string): boolean {
  const offers = accepted.split(",").map((offer) => offer.replace(/\s/g, "").toLowerCase().split(";"));
  const offer = offers.find(([name]) => name === "gzip" || name === "x-gzip") ?? offers.find(([name]) => name === "*");
  return offer !== undefined && !/^q=0(\.0*)?$/.test(offer[1] ?? "");
}
