import { RingfenceError } from "../protocol/errors.js";
import { Fields, isRecord } from "../protocol/fields.js";
import type { Message } from "../protocol/message.js";

/** Parses a spec that holds secrets. The usual refusals of a malformed body would quote part of it. */
export function secretSpec(message: Message, known: readonly string[]): Record<string, unknown> {
  let spec: unknown;
  try {
    spec = message.json();
  } catch {
    spec = undefined;
  }
  if (isRecord(spec)) return spec;
  throw new RingfenceError("invalid", `body: expected a JSON object with keys among ${known.join(", ")}`);
}

export function secretFields(message: Message, known: readonly string[]): Fields {
  return new Fields(secretSpec(message, known), known);
}
