// From the bytes that were sent to the text that was meant: content codings, then charsets.

import { createBrotliDecompress, createInflateRaw, createUnzip } from "node:zlib";
import type { TimeBudget } from "../../broker/time-budget.js";
import { asBuffer } from "../../protocol/bytes.js";
import { quote } from "../../protocol/text.js";
import { inTurns, joined } from "../slices.js";
import { type Exchange, tooLarge } from "./exchange.js";
import { Refusal } from "./failures.js";
import { PIECE_LENGTH } from "./pieces.js";
import { OVERLOADED } from "./traffic.js";

const CHARSET = /;\s*charset\s*=\s*["']?([^\s;"']+)/i;
const XML_ENCODING = /^<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']/;

/** Stops at the first chunk that goes past the limit, so a bomb is never held whole. */
export async function inflate(
  body: Uint8Array,
  coding: string,
  most: number,
  exchange: Exchange,
  budget: TimeBudget,
): Promise<Uint8Array> {
  const name = coding.toLowerCase();
  if (name === "identity" || name === "" || body.length === 0) return body;
  if (!["gzip", "x-gzip", "deflate", "br"].includes(name)) {
    throw new Refusal("invalid", `Content-Encoding: ${quote(coding)} is not supported; use gzip, deflate or br`);
  }
  // Some clients send deflate without the zlib header that it should have.
  const isBare = name === "deflate" && (body[0] & 15) !== 8;
  const stream = (name === "br" ? createBrotliDecompress : isBare ? createInflateRaw : createUnzip)().end(body);
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of stream) {
      length += chunk.length;
      if (length > most) throw tooLarge(most);
      if (!exchange.hold(chunk.length)) throw OVERLOADED;
      chunks.push(chunk);
    }
  } catch (error) {
    if (error instanceof Refusal) throw error;
    throw new Refusal("invalid", `the body is not the ${name} that Content-Encoding says: ${(error as Error).message}`);
  }
  return inTurns(budget, joined(chunks));
}

export function declaredCharset(contentType: string | undefined): string | undefined {
  return contentType?.includes(";") ? CHARSET.exec(contentType)?.[1].toLowerCase() : undefined;
}

/** A byte-order mark outranks Content-Type, which outranks an XML declaration. */
export function charsetOf(body: Uint8Array, contentType: string | undefined): string {
  if (hasUtf8Mark(body)) return "utf-8";
  if (body[0] === 0xff && body[1] === 0xfe) return "utf-16le";
  if (body[0] === 0xfe && body[1] === 0xff) return "utf-16be";
  // JSON and XML both begin with ASCII, so a zero in either of the first bytes gives UTF-16 away.
  if ((body[0] === 0) !== (body[1] === 0) && body.length > 1) return body[0] === 0 ? "utf-16be" : "utf-16le";
  const declared = declaredCharset(contentType) ?? XML_ENCODING.exec(asBuffer(body).toString("latin1", 0, 200))?.[1];
  // Text that was saved again keeps its old declaration, and these bytes are plainly not UTF-16.
  return declared === undefined || /^utf-?(8|16)/i.test(declared) ? "utf-8" : declared;
}

export function hasUtf8Mark(body: Uint8Array): boolean {
  return body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf;
}

/** Returns a function that decodes the next bytes of a text, or with none ends it. It drops a byte-order mark. */
export function decoderFor(charset: string): (bytes?: Uint8Array) => string {
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(charset, { fatal: true });
  } catch {
    throw new Refusal("invalid", `the charset ${quote(charset)} is not known; send UTF-8`);
  }
  return (bytes) => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw notIn(decoder.encoding);
    }
  };
}

export function notIn(charset: string): Refusal {
  return new Refusal("invalid", `the body is not valid ${charset}; name its charset in Content-Type, or send UTF-8`);
}

/** Hands `take` the body as text, a piece in each step. */
export function* decodeInSteps(body: Uint8Array, charset: string, take: (text: string) => void): Generator<void> {
  const decode = decoderFor(charset);
  for (let start = 0; start < body.length; start += PIECE_LENGTH) {
    take(decode(body.subarray(start, start + PIECE_LENGTH)));
    yield;
  }
  take(decode());
}
