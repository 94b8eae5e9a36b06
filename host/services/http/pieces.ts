// Text that may be megabytes long is kept in short pieces. To flatten, escape or encode it whole cannot be interrupted.

import type { TimeBudget } from "../../broker/time-budget.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import { inTurns, joined, SLICE_BYTES } from "../slices.js";
import { Refusal } from "./failures.js";

/** V8 hashes a very long string by its length alone, so a table of such names takes quadratic time. */
export const MAX_NAME_LENGTH = 1024;
export const MAX_CONVERTED_BYTES = 32 * MEBIBYTE;
export const PIECE_LENGTH = 4096;

/** No piece ends in half a character. */
export type Text = readonly string[];

export function* piecesOf(text: string): Generator<string> {
  for (let start = 0, end = 0; start < text.length; start = end) {
    end = boundary(text, start + PIECE_LENGTH);
    yield text.slice(start, end);
  }
}

/** `index`, or the one before if it is inside a surrogate pair. */
export function boundary(text: string, index: number): number {
  return (text.charCodeAt(index) & 0xfc00) === 0xdc00 ? index - 1 : index;
}

export function* jsonString(text: Iterable<string>): Generator<string> {
  yield '"';
  for (const piece of text) yield JSON.stringify(piece).slice(1, -1);
  yield '"';
}

/** A JSON object, in which a name with several values has a list. */
export function* jsonObject<Value>(
  members: Iterable<readonly [name: string, values: readonly Value[]]>,
  write: (value: Value) => Iterable<string>,
): Generator<string> {
  let comma = "";
  yield "{";
  for (const [name, values] of members) {
    yield `${comma}${JSON.stringify(name)}:${values.length > 1 ? "[" : ""}`;
    comma = ",";
    for (let index = 0; index < values.length; index++) {
      if (index > 0) yield ",";
      yield* write(values[index]);
    }
    if (values.length > 1) yield "]";
  }
  yield "}";
}

export function addMember<Value>(members: Map<string, Value[]>, name: string, value: Value): void {
  if (members.get(name)?.push(value) === undefined) members.set(name, [value]);
}

/** The pieces as UTF-8, or null if that is over `mostBytes`. */
export function gather(pieces: Iterable<string>, mostBytes: number, budget: TimeBudget): Promise<Buffer | null> {
  return inTurns(budget, encoded(pieces, mostBytes));
}

/** The JSON that `body` becomes. Escapes could make that six times as large. */
export async function gatherPayload(json: Iterable<string>, body: Uint8Array, budget: TimeBudget): Promise<Buffer> {
  const payload = await gather(json, Math.max(MAX_CONVERTED_BYTES, 2 * body.length), budget);
  if (payload === null) throw new Refusal("too-large", "the body is too large as JSON; send less");
  return payload;
}

function* encoded(pieces: Iterable<string>, mostBytes: number): Generator<void, Buffer | null> {
  const chunks: Buffer[] = [];
  let text = "";
  let length = 0;
  const isFlushed = (): boolean => {
    length += chunks[chunks.push(Buffer.from(text)) - 1].length;
    text = "";
    return length <= mostBytes;
  };
  for (const piece of pieces) {
    text += piece;
    if (text.length >= SLICE_BYTES && !isFlushed()) return null;
    yield;
  }
  return isFlushed() ? yield* joined(chunks) : null;
}
