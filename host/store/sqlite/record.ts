// The bytes of a stored message, in format 1. Numbers are little-endian.
//
//    0  u32  CRC-32 of all that follows      20  u8   length of the sender
//    4  f64  publishedAt                     21  u8   length of the command
//   12  i32  cid, high half                  22  u16  length of the packed headers
//   16  i32  cid, low half                   24       sender, command, headers, body
//
// A key's value is stored behind the same checksum. SQLite checks its own structure but not the
// content of a row, and a flipped bit must not be handed to a service as the truth.

import { crc32 } from "node:zlib";
import { asBuffer } from "../../protocol/bytes.js";
import type { Content } from "../store.js";

export const CHECKSUM_BYTES = 4;
const FIXED_BYTES = 24;

/** No record has more than this before its body. */
export const MAX_PREAMBLE_BYTES = FIXED_BYTES + 255 + 255 + 65_535;

export function recordBytes({ sender, command, headers, body }: Content): number {
  return FIXED_BYTES + sender.length + Buffer.byteLength(command) + headers.length + body.length;
}

/** Writes all but the checksum, which `seal` adds on the store's thread. */
export function writeRecord(content: Content, into: Buffer, start: number): void {
  const { sender, command, headers, body } = content;
  into.writeDoubleLE(content.publishedAt, start + 4);
  into.writeInt32LE(content.cidHigh, start + 12);
  into.writeInt32LE(content.cidLow, start + 16);
  const namesBytes = into.write(sender + command, start + FIXED_BYTES);
  into[start + 20] = sender.length;
  into[start + 21] = namesBytes - sender.length;
  into.writeUInt16LE(headers.length, start + 22);
  if (headers.length > 0) into.set(headers, start + FIXED_BYTES + namesBytes);
  into.set(body, start + FIXED_BYTES + namesBytes + headers.length);
}

/** The body and headers are views of `record`, which may be cut short anywhere past its fixed part. */
export function readRecord(record: Uint8Array): Content {
  const buffer = record.length < FIXED_BYTES ? Buffer.alloc(FIXED_BYTES) : asBuffer(record);
  const commandAt = FIXED_BYTES + buffer[20];
  const headersAt = commandAt + buffer[21];
  const bodyAt = headersAt + buffer.readUInt16LE(22);
  return {
    publishedAt: buffer.readDoubleLE(4),
    cidHigh: buffer.readInt32LE(12),
    cidLow: buffer.readInt32LE(16),
    sender: buffer.toString("latin1", FIXED_BYTES, commandAt),
    command: buffer.toString("utf8", commandAt, headersAt),
    headers: record.subarray(headersAt, bodyAt),
    body: record.subarray(bodyAt),
  };
}

export function seal(record: Uint8Array): void {
  const checksum = crc32(record.subarray(CHECKSUM_BYTES));
  for (let index = 0; index < CHECKSUM_BYTES; index++) record[index] = checksum >>> (8 * index);
}

export function isIntact(record: Uint8Array): boolean {
  if (record.length < CHECKSUM_BYTES) return false;
  return asBuffer(record).readUInt32LE(0) === crc32(record.subarray(CHECKSUM_BYTES));
}
