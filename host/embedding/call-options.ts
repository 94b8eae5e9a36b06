import type { SendOptions } from "../broker/post.js";
import { Fields } from "../protocol/fields.js";
import { LIMIT_RANGES } from "../protocol/limits.js";
import { Message } from "../protocol/message.js";
import type { Callback } from "../protocol/outcome.js";
import type { Delivery } from "../protocol/publish.js";

export type CallOptions = SendOptions;

export interface InvokeAsyncOptions extends CallOptions {
  /** Gets the outcome, as an event with a JSON body. */
  readonly callback?: Callback;
}

export interface PublishOptions extends CallOptions, Delivery {}

/** A message as one object. Its other fields are the JSON body. */
export interface MessageObject {
  readonly target: string;
  readonly command: string;
  readonly [field: string]: unknown;
}

export const CALL_KEYS = ["headers", "timeoutMs", "within"];
export const ASYNC_KEYS = [...CALL_KEYS, "callback"];
export const PUBLISH_KEYS = [...CALL_KEYS, "priority", "delayMs", "expiresMs", "idempotencyKey"];

/** Checks what an embedder passed. `current` is the message whose handler is running, if one is. */
export function readCallOptions(
  options: unknown,
  keys: readonly string[],
  current: Message | null,
): InvokeAsyncOptions & PublishOptions {
  const fields = new Fields(options ?? {}, keys, "options");
  const { headers, within = current } = (options ?? {}) as CallOptions;
  if (within !== null && !(within instanceof Message))
    fields.refuse("within", "expected a message that a listener received");
  if (headers !== undefined && (typeof headers !== "object" || headers === null))
    fields.refuse("headers", "expected an object of strings");
  const callback = fields.object("callback", ["target", "command"]);
  return {
    ...(options as Delivery),
    within,
    timeoutMs: fields.number("timeoutMs", { ...LIMIT_RANGES.timeoutMs, fraction: true }),
    callback: callback && {
      target: callback.string("target") ?? callback.missing("target", '"/results"'),
      command: callback.string("command") ?? callback.missing("command", '"done"'),
    },
  };
}
