import { RingfenceError } from "../protocol/errors.js";
import { Fields, isRecord } from "../protocol/fields.js";
import type { Message } from "../protocol/message.js";

/** Reads a spec that holds secrets. The usual refusals of a malformed body would quote part of it. */
export function secretFields(message: Message, known: readonly string[]): Fields {
  let spec: unknown;
  try {
    spec = message.json();
  } catch {
    spec = undefined;
  }
  if (isRecord(spec)) return new Fields(spec, known);
  throw new RingfenceError("invalid", `body: expected a JSON object with keys among ${known.join(", ")}`);
}
