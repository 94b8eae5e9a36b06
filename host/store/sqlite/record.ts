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
import { asBuffer, encodeText, NO_BYTES } from "../../protocol/bytes.js";
import type { Content } from "../store.js";

export const CHECKSUM_BYTES = 4;
const FIXED_BYTES = 24;

/** No record has more than this before its body. */
export const MAX_PREAMBLE_BYTES = FIXED_BYTES + 255 + 255 + 65_535;

/** Encoding these takes longer than the rest of a record, and most messages have those of the one before. */
let names = { sender: "", command: "", bytes: NO_BYTES };

function namesOf({ sender, command }: Content): Uint8Array {
  if (sender !== names.sender || command !== names.command) {
    names = { sender, command, bytes: encodeText(sender + command) };
  }
  return names.bytes;
}

export function recordBytes(content: Content): number {
  return FIXED_BYTES + namesOf(content).length + content.headers.length + content.body.length;
}

/** Writes all but the checksum, which `seal` adds on the store's thread. */
export function writeRecord(content: Content, into: Buffer, start: number): void {
  const { sender, headers, body } = content;
  const both = namesOf(content);
  const headersAt = start + FIXED_BYTES + both.length;
  into.writeDoubleLE(content.publishedAt, start + 4);
  into.writeInt32LE(content.cidHigh, start + 12);
  into.writeInt32LE(content.cidLow, start + 16);
  into[start + 20] = sender.length;
  into[start + 21] = both.length - sender.length;
  into.writeUInt16LE(headers.length, start + 22);
  into.set(both, start + FIXED_BYTES);
  if (headers.length > 0) into.set(headers, headersAt);
  into.set(body, headersAt + headers.length);
}

/** The body and headers are views of `record`, which may be cut short anywhere past its fixed part. */
export function readRecord(record: Uint8Array): Content {
  const buffer = withFixedPart(record);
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

/** The length of a record's body, and a copy of the record with no headers and at most `mostBytes` of that body. */
export function abridge(record: Uint8Array, mostBytes: number): [bodyBytes: number, record: Uint8Array] {
  const buffer = withFixedPart(record);
  const front = buffer.subarray(0, FIXED_BYTES + buffer[20] + buffer[21]);
  const body = buffer.subarray(front.length + buffer.readUInt16LE(22));
  const abridged = Buffer.concat([front, body], front.length + Math.min(body.length, mostBytes));
  abridged.writeUInt32LE(0, 0);
  abridged.writeUInt16LE(0, 22);
  return [body.length, abridged];
}

/** A damaged record may be shorter than any that was written. */
function withFixedPart(record: Uint8Array): Buffer {
  return record.length < FIXED_BYTES ? Buffer.alloc(FIXED_BYTES) : asBuffer(record);
}

/** Fills in the checksum of the record that lies from `start` to `end`. */
export function seal(bytes: Uint8Array, start = 0, end = bytes.length): void {
  const checksum = crc32(bytes.subarray(start + CHECKSUM_BYTES, end));
  for (let index = 0; index < CHECKSUM_BYTES; index++) bytes[start + index] = checksum >>> (8 * index);
}

export function isIntact(record: Uint8Array): boolean {
  if (record.length < CHECKSUM_BYTES) return false;
  return asBuffer(record).readUInt32LE(0) === crc32(record.subarray(CHECKSUM_BYTES));
}
