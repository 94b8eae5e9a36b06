// Reads the details of a script's sends, which are as hostile as anything else from a guest.

import { NO_BYTES } from "../../protocol/bytes.js";
import { Envelope } from "../../protocol/envelope.js";
import { RingfenceError } from "../../protocol/errors.js";
import { Fields, isRecord } from "../../protocol/fields.js";
import { type HeadersInput, packHeaders } from "../../protocol/headers.js";
import { LIMIT_RANGES } from "../../protocol/limits.js";
import type { Callback } from "../../protocol/outcome.js";
import type { Delivery } from "../../protocol/publish.js";

const SEND_KEYS = ["target", "command", "options"];
const OPTION_KEYS = {
  event: ["headers"],
  invoke: ["headers", "timeoutMs"],
  invokeAsync: ["headers", "timeoutMs", "callback"],
  publish: ["headers", "priority", "delayMs", "expiresMs", "idempotencyKey"],
} as const;
/** The publish service has the last word on these. */
const ANY_COUNT = { min: 0, max: Number.MAX_SAFE_INTEGER };

export interface Send {
  readonly envelope: Envelope;
  readonly options: Fields;
}

export function readSend(verb: keyof typeof OPTION_KEYS, details: unknown, body: Uint8Array | null): Send {
  const fields = new Fields(details, SEND_KEYS);
  const options = new Fields(fields.raw("options") ?? {}, OPTION_KEYS[verb], "options");
  const envelope = new Envelope(
    fields.string("target") ?? fields.missing("target", '"/greeter"'),
    fields.string("command") ?? fields.missing("command", '"greet"'),
    body ?? NO_BYTES,
    readHeaders(options.raw("headers")),
  );
  return { envelope, options };
}

export function readHeaders(headers: unknown): Uint8Array {
  if (headers === undefined || headers === null) return NO_BYTES;
  const isUsable = isRecord(headers) || (Array.isArray(headers) && headers.every(Array.isArray));
  if (isUsable) return packHeaders(headers as HeadersInput);
  throw new RingfenceError("invalid", "headers: expected an object of strings, or a list of pairs");
}

/** 0 if it sets none. */
export function readTimeoutMs(options: Fields): number {
  return options.number("timeoutMs", { ...LIMIT_RANGES.timeoutMs, fraction: true }) ?? 0;
}

export function readCallback(options: Fields): Callback | null {
  const callback = options.object("callback", ["target", "command"]);
  if (callback === undefined) return null;
  return {
    target: callback.string("target") ?? callback.missing("target", "broker.path"),
    command: callback.string("command") ?? callback.missing("command", '"done"'),
  };
}

export function readDelivery(options: Fields): Delivery {
  return {
    priority: options.number("priority", ANY_COUNT),
    delayMs: options.number("delayMs", ANY_COUNT),
    expiresMs: options.number("expiresMs", ANY_COUNT),
    idempotencyKey: options.string("idempotencyKey"),
  };
}
