import { RingfenceError } from "../protocol/errors.js";
import { Message } from "../protocol/message.js";

/** `JSON.parse` cannot be paused, and its time and memory go by the values it makes, not by bytes. */
export const MAX_JSON_VALUES = 131_072;

const [QUOTE, BACKSLASH, COMMA, LIST, OBJECT] = Buffer.from('"\\,[{');

/** A message from a guest to a built-in that is long enough to hold too many values. */
export class LongRequest extends Message {
  override json<Value = unknown>(): Value {
    if (!hasTooManyValues(this.bytes())) return super.json();
    throw new RingfenceError("too-large", `body: it has over ${MAX_JSON_VALUES} JSON values; send bulk data as bytes`);
  }
}

function hasTooManyValues(json: Uint8Array): boolean {
  let values = 0;
  let isInString = false;
  for (let at = 0; at < json.length; at++) {
    const byte = json[at];
    if (byte === QUOTE) isInString = !isInString;
    else if (byte === BACKSLASH) at++;
    else if (!isInString && (byte === COMMA || byte === LIST || byte === OBJECT) && ++values > MAX_JSON_VALUES)
      return true;
  }
  return false;
}
