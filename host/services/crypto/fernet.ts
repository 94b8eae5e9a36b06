// Fernet tokens, version 0x80: version | seconds since 1970 | IV | AES-128-CBC ciphertext | HMAC-SHA256,
// in base64url. Making and opening one are generators, so that a large one can be done in turns.

import { createCipheriv, createDecipheriv, createHmac, randomBytes, timingSafeEqual } from "node:crypto";
import { asBuffer } from "../../protocol/bytes.js";
import { RingfenceError } from "../../protocol/errors.js";

const VERSION = 0x80;
const BLOCK_BYTES = 16;
const IV_OFFSET = 9;
const HEAD_BYTES = IV_OFFSET + BLOCK_BYTES;
const MAC_BYTES = 32;
const MAX_CLOCK_SKEW_SECONDS = 60;
/** About a millisecond of work. A multiple of 3 and 4, so base64 can be cut there in both directions. */
export const STEP_BYTES = 192 * 1024;
const BASE64URL = /^[\w-]*$/;
const PADDING = "=".charCodeAt(0);

/** Work that yields between steps. */
export type Steps<Result> = Generator<void, Result, void>;

/** A key is 32 bytes: the first half signs, and the second encrypts. */
export type Key = Buffer;

export interface Opened {
  readonly plaintext: Buffer;
  /** When its token was made, in seconds since 1970. */
  readonly seconds: number;
}

/** The refusal names `field`, and never the value. */
export function parseKey(typed: unknown, field: string): Key {
  const text = typeof typed === "string" ? typed.trim() : "";
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, "base64url");
  const fix = "`openssl rand -base64 32` makes one";
  throw new RingfenceError("invalid", `${field}: expected a Fernet key, which is 32 bytes in base64; ${fix}`);
}

export function formatKey(key: Key): string {
  return `${key.toString("base64url")}=`;
}

export function* seal(key: Key, plaintext: Uint8Array, seconds: number, iv = randomBytes(BLOCK_BYTES)): Steps<Buffer> {
  const signedBytes = HEAD_BYTES + (Math.floor(plaintext.length / BLOCK_BYTES) + 1) * BLOCK_BYTES;
  const raw = Buffer.alloc(signedBytes + MAC_BYTES);
  raw[0] = VERSION;
  raw.writeBigUInt64BE(BigInt(seconds), 1);
  raw.set(iv, IV_OFFSET);
  const cipher = createCipheriv("aes-128-cbc", key.subarray(16), iv);
  let offset = HEAD_BYTES;
  yield* inSteps(asBuffer(plaintext), (piece) => {
    offset += cipher.update(piece).copy(raw, offset);
  });
  cipher.final().copy(raw, offset);
  raw.set(yield* sign(key, raw.subarray(0, signedBytes)), signedBytes);
  const token = Buffer.alloc(Math.ceil(raw.length / 3) * 4, PADDING);
  offset = 0;
  yield* inSteps(raw, (piece) => {
    offset += token.write(piece.toString("base64url"), offset, "latin1");
  });
  return token;
}

/** Nothing in a token is acted on, its age included, until one of `keys` is known to have signed it. */
export function* unseal(keys: readonly Key[], token: Uint8Array, seconds: number, ttlSeconds?: number): Steps<Opened> {
  const raw = yield* decode(asBuffer(token));
  const cipherBytes = raw.length - HEAD_BYTES - MAC_BYTES;
  if (raw[0] !== VERSION || cipherBytes < BLOCK_BYTES || cipherBytes % BLOCK_BYTES !== 0) throw malformed();
  const signed = raw.subarray(0, -MAC_BYTES);
  for (const key of keys) {
    if (!timingSafeEqual(yield* sign(key, signed), raw.subarray(-MAC_BYTES))) continue;
    const madeAt = Number(raw.readBigUInt64BE(1));
    if (ttlSeconds !== undefined) checkAge(seconds - madeAt, ttlSeconds);
    return { plaintext: yield* decipher(key, signed), seconds: madeAt };
  }
  throw new RingfenceError("invalid", "token: it was changed, or was made under another key or by another app");
}

function checkAge(ageSeconds: number, ttlSeconds: number): void {
  if (ageSeconds > ttlSeconds) throw new RingfenceError("invalid", `token: it has expired, after ${ttlSeconds} s`);
  if (-ageSeconds > MAX_CLOCK_SKEW_SECONDS) {
    throw new RingfenceError("invalid", "token: it is dated in the future; check the clock of whoever made it");
  }
}

function* sign(key: Key, signed: Buffer): Steps<Buffer> {
  const mac = createHmac("sha256", key.subarray(0, 16));
  yield* inSteps(signed, (piece) => mac.update(piece));
  return mac.digest();
}

function* decipher(key: Key, signed: Buffer): Steps<Buffer> {
  const cipher = createDecipheriv("aes-128-cbc", key.subarray(16), signed.subarray(IV_OFFSET, HEAD_BYTES));
  const plaintext = Buffer.alloc(signed.length - HEAD_BYTES);
  let offset = 0;
  yield* inSteps(signed.subarray(HEAD_BYTES), (piece) => {
    offset += cipher.update(piece).copy(plaintext, offset);
  });
  try {
    return plaintext.subarray(0, offset + cipher.final().copy(plaintext, offset));
  } catch {
    throw malformed();
  }
}

/** A token may lack its padding or end in a line break. Node's decoder alone would skip any other stray byte too. */
function* decode(token: Buffer): Steps<Buffer> {
  const tail = token.toString("latin1", Math.max(0, token.length - 4));
  const digits = token.subarray(0, token.length - tail.length + tail.replace(/={0,2}(\r?\n)?$/, "").length);
  const raw = Buffer.alloc(Math.floor((digits.length * 3) / 4));
  let offset = 0;
  yield* inSteps(digits, (piece) => {
    const text = piece.toString("latin1");
    if (!BASE64URL.test(text)) throw malformed();
    const start = offset;
    offset += raw.write(text, offset, "base64url");
    // The last digit has spare bits. Were they ignored, a token on a deny list could be respelled.
    if (text.length % 4 !== 0 && raw.toString("base64url", start, offset) !== text) throw malformed();
  });
  return raw;
}

function* inSteps(bytes: Buffer, take: (piece: Buffer) => void): Steps<void> {
  for (let start = 0; start < bytes.length; start += STEP_BYTES) {
    if (start > 0) yield;
    take(bytes.subarray(start, start + STEP_BYTES));
  }
}

function malformed(): RingfenceError {
  return new RingfenceError("invalid", "token: it is not a Fernet token; send the whole text that encrypt returned");
}
