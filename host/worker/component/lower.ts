// Values into a guest's memory, by the canonical ABI. Any of these may be run again from its
// start, if the guest's allocator is paused in the middle of it.

import { decodeText, encodeText, NO_BYTES } from "../../protocol/bytes.js";
import { CID_LENGTH, type Cid } from "../../protocol/cid.js";
import type { Answer } from "../../protocol/envelope.js";
import { ERROR_CODES, type Fault } from "../../protocol/errors.js";
import { packedLength } from "../../protocol/headers.js";
import { HEADER_PAIR_BYTES, RESULT_BYTES } from "./lift.js";
import type { GuestMemory } from "./memory.js";

/** Writes the result of an import at `at`. */
export type Lowering = (memory: GuestMemory, at: number, answer: Answer) => void;

const SHORT_RESULT_BYTES = 16;

/** `result<_, error>`. */
export const lowerUnit: Lowering = (memory, at, { error }) => {
  lowerTag(memory, at, SHORT_RESULT_BYTES, error);
};

/** `result<u32, error>`, from a body that spells the number. */
export const lowerCount: Lowering = (memory, at, { error, body }) => {
  if (error) lowerTag(memory, at, SHORT_RESULT_BYTES, error);
  else lowerNumber(memory, at, Number(decodeText(body ?? NO_BYTES)));
};

/** Allocates nothing, so it may be called from inside an import. */
export function lowerNumber(memory: GuestMemory, at: number, value: number): void {
  lowerTag(memory, at, SHORT_RESULT_BYTES, null);
  memory.setWord(at + 4, value);
}

/** `result<string, error>`. */
export const lowerText: Lowering = (memory, at, { error, body }) => {
  if (lowerTag(memory, at, SHORT_RESULT_BYTES, error)) memory.writeList(at + 4, body ?? NO_BYTES);
};

/** `result<reply, error>`. */
export const lowerReply: Lowering = (memory, at, { error, body, headers }) => {
  if (!lowerTag(memory, at, RESULT_BYTES, error)) return;
  memory.setWord(at + 4, body === null ? 0 : 1);
  memory.setWord(at + 16, lowerHeaders(memory, headers));
  memory.setWord(at + 20, countHeaders(headers));
  if (body !== null) memory.writeList(at + 8, body);
};

/** `string` or `list<u8>`. */
export const lowerList: Lowering = (memory, at, { body }) => {
  memory.writeList(memory.check(at, 8, 4), body ?? NO_BYTES);
};

/** Writes a result's tag, and its error if it has one. Returns whether it is ok. */
function lowerTag(memory: GuestMemory, at: number, size: number, error: Fault | null): boolean {
  memory.setWord(memory.check(at, size, 4), error === null ? 0 : 1);
  if (error === null) return true;
  memory.setWord(at + 4, ERROR_CODES.indexOf(error.code));
  memory.writeList(at + 8, encodeText(error.message));
  return false;
}

export function countHeaders(packed: Uint8Array): number {
  let texts = 0;
  for (let offset = 0; offset < packed.length; offset += 2 + packedLength(packed, offset)) texts++;
  return texts >>> 1;
}

export function lowerHeaders(memory: GuestMemory, packed: Uint8Array): number {
  const list = memory.allocate(countHeaders(packed) * HEADER_PAIR_BYTES, 4);
  for (let at = list, offset = 0; offset < packed.length; at += 8) {
    const start = offset + 2;
    offset = start + packedLength(packed, offset);
    memory.writeList(at, packed.subarray(start, offset));
  }
  return list;
}

/** Each byte's two hex digits, as one big-endian 16-bit word. */
const HEX = Uint16Array.from({ length: 256 }, (_, byte) => {
  const digits = byte.toString(16).padStart(2, "0");
  return (digits.charCodeAt(0) << 8) | digits.charCodeAt(1);
});

export function lowerCid(memory: GuestMemory, { cidHigh, cidLow }: Cid): number {
  const at = memory.allocate(CID_LENGTH, 1);
  const { view } = memory.fiber;
  view.setInt32(at, fourDigits(cidHigh >>> 16));
  view.setInt32(at + 4, fourDigits(cidHigh));
  view.setInt32(at + 8, fourDigits(cidLow >>> 16));
  view.setInt32(at + 12, fourDigits(cidLow));
  return at;
}

function fourDigits(bits: number): number {
  return (HEX[(bits >>> 8) & 255] << 16) | HEX[bits & 255];
}
