import { allocate, asBuffer, NO_BYTES } from "./bytes.js";
import { RingfenceError } from "./errors.js";
import { quote } from "./text.js";

export type HeaderPairs = readonly (readonly [name: string, value: string])[];

/** Headers as they are given: pairs, or a record in which a list repeats its name. */
export type HeadersInput = HeaderPairs | Readonly<Record<string, string | readonly string[]>>;

export const MAX_HEADERS = 256;
export const MAX_HEADER_BYTES = 65_535;

/** Message headers with this prefix come from the host, never from a guest. */
export const HOST_HEADER_PREFIX = "ringfence-";

/**
 * Headers travel packed: names and values in turn, each UTF-8 behind a little-endian 16-bit
 * length. A worker copies them into a guest without ever making a string.
 */
export function packHeaders(headers: HeadersInput | undefined): Uint8Array {
  if (headers === undefined) return NO_BYTES;
  const texts: string[] = [];
  for (const pair of Array.isArray(headers) ? headers : Object.entries(headers)) {
    const [name, value] = Array.isArray(pair) ? pair : [pair];
    for (const each of Array.isArray(value) ? value : [value]) {
      if (typeof name !== "string" || typeof each !== "string") {
        throw new RingfenceError("invalid", `headers: expected a string for ${quote(name)}, got ${quote(each)}`);
      }
      texts.push(name, each);
    }
  }
  let size = 0;
  for (const text of texts) size += 2 + Buffer.byteLength(text);
  checkHeaderSize(texts.length / 2, size);
  const packed = allocate(size);
  const buffer = asBuffer(packed);
  let offset = 0;
  for (const text of texts) {
    const length = buffer.write(text, offset + 2);
    buffer.writeUInt16LE(length, offset);
    offset += 2 + length;
  }
  return packed;
}

export function checkHeaderSize(pairs: number, packedBytes: number): void {
  if (pairs <= MAX_HEADERS && packedBytes <= MAX_HEADER_BYTES) return;
  throw new RingfenceError("too-large", `headers: keep them to ${MAX_HEADERS} pairs and 64 KiB; send more in the body`);
}

/** Refuses headers that come from a guest, or on a guest's word, if one poses as the host's. */
export function refuseHostHeaders(packed: Uint8Array): void {
  for (const [name] of unpackHeaders(packed)) {
    if (!name.toLowerCase().startsWith(HOST_HEADER_PREFIX)) continue;
    throw new RingfenceError("invalid", `headers: ${quote(name)} is the host's to set; use another name`);
  }
}

export function joinHeaders(first: Uint8Array, second: Uint8Array): Uint8Array {
  if (first.length === 0 || second.length === 0) return first.length === 0 ? second : first;
  checkHeaderSize(0, first.length + second.length);
  const joined = allocate(first.length + second.length);
  joined.set(first);
  joined.set(second, first.length);
  return joined;
}

/** The length of the name or value whose prefix is at `offset`. */
export function packedLength(packed: Uint8Array, offset: number): number {
  return packed[offset] | (packed[offset + 1] << 8);
}

export function unpackHeaders(packed: Uint8Array): HeaderPairs {
  if (packed.length === 0) return [];
  const buffer = asBuffer(packed);
  const pairs: [string, string][] = [];
  let offset = 0;
  const next = (): string => {
    const start = offset + 2;
    offset = start + packedLength(packed, offset);
    return buffer.toString("utf8", start, offset);
  };
  while (offset < packed.length) pairs.push([next(), next()]);
  return pairs;
}
