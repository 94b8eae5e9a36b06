import { createHmac } from "node:crypto";
import { RingfenceError } from "../protocol/errors.js";
import type { HeaderPairs } from "../protocol/headers.js";

// What the control API's server and its clients agree on.

export const LOOPBACK = "127.0.0.1";
export const CID_HEADER = "ringfence-cid";
/** A message's or a reply's own headers: JSON pairs, in ASCII. */
export const HEADERS_HEADER = "ringfence-headers";
/** Room for 64 KiB of message headers in which every byte needs an escape. */
export const MAX_HEAD_BYTES = 448 * 1024;

export type Verb = "invoke" | "event" | "invokeAsync" | "publish";

/** A line of `/v1/listen`. */
export interface HeardLine {
  readonly time: number;
  readonly target: string;
  readonly command: string;
  readonly sender: string;
  readonly cid: string;
  readonly headers: HeaderPairs;
  readonly base64: string;
}

/** Stands in a stream for the lines that its reader was too slow for. */
export interface Gap {
  readonly dropped: number;
}

export function encodeHeaders(pairs: HeaderPairs): string {
  return JSON.stringify(pairs).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function decodeHeaders(text: string | string[] | undefined): HeaderPairs | undefined {
  if (text === undefined) return undefined;
  const isPair = (pair: unknown): boolean =>
    Array.isArray(pair) && pair.length === 2 && pair.every((each) => typeof each === "string");
  try {
    const pairs = JSON.parse(String(text));
    if (Array.isArray(pairs) && pairs.every(isPair)) return pairs;
  } catch {}
  throw new RingfenceError("invalid", 'Ringfence-Headers: expected JSON pairs, as in [["name", "value"]]');
}

/** Shows that a server knows the token, before a client trusts it with anything. */
export function proofOf(token: string, challenge: string): string {
  return createHmac("sha256", token).update(challenge).digest("base64url");
}
