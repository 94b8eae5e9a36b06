// Values out of a guest's memory, by the canonical ABI.

import { allocate, NO_BYTES } from "../../protocol/bytes.js";
import { Answer } from "../../protocol/envelope.js";
import { isFault, RingfenceError } from "../../protocol/errors.js";
import { checkHeaderSize } from "../../protocol/headers.js";
import { checkCommand } from "../../protocol/path.js";
import type { GuestMemory } from "./memory.js";

export const HEADER_PAIR_BYTES = 16;
export const RESULT_BYTES = 24;
export const MAX_FAILURE_BYTES = 4096;
const MAX_COMMANDS = 1024;

/** Throws `too-large` before copying anything. */
export function liftBody(memory: GuestMemory, pointer: number, length: number, most: number): Uint8Array {
  memory.check(pointer, length, 1);
  if (length <= most) return memory.read(pointer, length);
  const sizes = `the body is ${length} bytes and its sender may send ${most}`;
  throw new RingfenceError("too-large", `${sizes}; send less, or raise the sender's limits.messageMb`);
}

export function liftHeaders(memory: GuestMemory, list: number, count: number): Uint8Array {
  memory.check(list, count * HEADER_PAIR_BYTES, 4);
  if (count === 0) return NO_BYTES;
  checkHeaderSize(count, 0);
  const end = list + count * HEADER_PAIR_BYTES;
  let size = 0;
  for (let at = list; at < end; at += 8) {
    memory.check(memory.word(at), memory.word(at + 4), 1);
    size += 2 + memory.word(at + 4);
  }
  checkHeaderSize(count, size);
  const packed = allocate(size);
  let offset = 0;
  for (let at = list; at < end; at += 8) {
    const text = memory.readUtf8(memory.word(at), memory.word(at + 4));
    packed[offset] = text.length & 255;
    packed[offset + 1] = text.length >>> 8;
    packed.set(text, offset + 2);
    offset += 2 + text.length;
  }
  return packed;
}

/** `result<reply, failure>`. */
export function liftAnswer(memory: GuestMemory, at: number, most: number): Answer {
  memory.check(at, RESULT_BYTES, 4);
  if (memory.flag(at)) {
    const why = memory.readText(memory.word(at + 8), memory.word(at + 12), MAX_FAILURE_BYTES);
    return Answer.fail(memory.flag(at + 4) ? "invalid" : "failed", why);
  }
  try {
    const body = memory.flag(at + 4) ? liftBody(memory, memory.word(at + 8), memory.word(at + 12), most) : null;
    return new Answer(null, body, liftHeaders(memory, memory.word(at + 16), memory.word(at + 20)));
  } catch (error) {
    if (isFault(error, "too-large")) return Answer.fail("too-large", `the reply was not sent: ${error.message}`);
    throw error;
  }
}

/** `list<string>`. */
export function liftCommands(memory: GuestMemory, at: number): string[] {
  memory.check(at, 8, 4);
  const count = memory.word(at + 4);
  const list = memory.check(memory.word(at), 8 * count, 4);
  if (count > MAX_COMMANDS) throw new RingfenceError("rejected", `has ${count} commands; keep to ${MAX_COMMANDS}`);
  return Array.from({ length: count }, (_, index) => {
    const name = memory.readName(memory.word(list + 8 * index), memory.word(list + 8 * index + 4));
    return checkCommand(name, "cannot start");
  });
}
