// Reads what an upstream answers, which is as untrusted as a guest.

import { pipeline, type Readable, type Transform } from "node:stream";
import { createBrotliDecompress, createUnzip } from "node:zlib";
import type { Dispatcher } from "undici";
import { RingfenceError } from "../../protocol/errors.js";
import type { HeaderPairs } from "../../protocol/headers.js";
import type { Allowance } from "../allowance.js";
import type { Secrets } from "./secrets.js";

/** No HTTP header has a colon in its name, so an upstream cannot forge this one. */
const STATUS_HEADER = ":status";

/** These describe one hop, or pose as the host's. */
const DROPPED = /^(?:connection|keep-alive|proxy-.*|trailer|transfer-encoding|upgrade|ringfence-.*)$/;

const DECODERS = new Map<string, () => Transform>([
  ["gzip", createUnzip],
  ["x-gzip", createUnzip],
  ["deflate", createUnzip],
  ["br", createBrotliDecompress],
]);

export interface Received {
  readonly status: number;
  readonly headers: Dispatcher.ResponseData["headers"];
  readonly chunks: readonly Buffer[];
}

/** Reads and decompresses the body, and hangs up as soon as it passes `maxBytes` or the app's allowance. */
export async function receive(
  response: Dispatcher.ResponseData,
  method: string,
  maxBytes: number,
  allowance: Allowance,
): Promise<Received> {
  const { statusCode: status, headers, body } = response;
  const isEmpty = method === "HEAD" || status === 204 || status === 304 || headers["content-length"] === "0";
  const decoder = isEmpty ? undefined : DECODERS.get(String(headers["content-encoding"]).toLowerCase())?.();
  // The loop below hears of any failure, through the last stream.
  const source: Readable = decoder ? pipeline(body, decoder, () => {}) : body;
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of source as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > maxBytes) {
      const fix = "ask for less, or raise messageMb for the connection and its caller";
      throw new RingfenceError("too-large", `the upstream's answer is over ${maxBytes} bytes; ${fix}`);
    }
    if (!allowance.tryHold(chunk.length)) {
      throw new RingfenceError(
        "busy",
        "its app is reading too much from upstreams at once; make fewer calls at a time",
      );
    }
    chunks.push(chunk);
  }
  // The reply may be passed on to a client, so it keeps nothing that is true only of the wire.
  const coding = decoder ? undefined : headers["content-encoding"];
  const length = method === "HEAD" ? headers["content-length"] : undefined;
  return { status, headers: { ...headers, "content-encoding": coding, "content-length": length }, chunks };
}

/** The status first, then the upstream's headers, by their names in lower case. */
export function* replyHeaders({ status, headers }: Received, secrets: Secrets): Generator<void, HeaderPairs> {
  const pairs: [string, string][] = [[STATUS_HEADER, String(status)]];
  for (const [name, values] of Object.entries(headers)) {
    if (values === undefined || DROPPED.test(name)) continue;
    for (const value of [values].flat()) pairs.push([name, yield* secrets.maskHeader(name, value)]);
  }
  return pairs;
}
