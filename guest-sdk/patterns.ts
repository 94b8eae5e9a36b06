// Fan-out, parallel calls and retries. The host runs them in this service's name, with its contacts.

import { toBytes } from "./body";
import { Headers } from "./headers";
import { base64, JsonObject, quote } from "./json-writer";
import { Reply } from "./reply";
import { Callback, InvokeAsyncOptions, invoke } from "./send";

export { FanIn, Outcome } from "./outcome";

const PATTERNS = "/services/patterns";

/** One call of a `fanOut` or a `parallel`. */
export class Call {
  private constructor(
    readonly target: string,
    readonly command: string,
    readonly body: Uint8Array,
    readonly options: InvokeAsyncOptions,
  ) {}

  /** The options' `callback` and `timeoutMs` stand in for the pattern's `onEach` and `timeoutMs`. */
  static to<T = string>(
    target: string,
    command: string,
    body: T = changetype<T>(""),
    options: InvokeAsyncOptions = new InvokeAsyncOptions(),
  ): Call {
    return new Call(target, command, toBytes<T>(body), options);
  }
}

export class ParallelOptions {
  /** Gets each call's `Outcome`, as soon as it ends. */
  onEach: Callback | null = null;
  /** For each call. 0 leaves it to the target's own `timeoutMs`. */
  timeoutMs: u32 = 0;
  /** Any text, such as an order's number. It comes back in every outcome. */
  tag: string = "";
}

export class FanOutOptions extends ParallelOptions {
  /** Gets the `FanIn`, after the last call has ended. Without one, `fanOut` waits for it. */
  callback: Callback | null = null;
}

export class RetryOptions {
  headers: Headers | null = null;
  /** For each attempt. 0 leaves it to the target's own `timeoutMs`. */
  timeoutMs: u32 = 0;
  /** The first one counts. */
  attempts: u32 = 3;
  /** The wait after the first failure. */
  delayMs: u32 = 100;
  /** Each wait is this many times the last. */
  backoff: f64 = 2;
  /** The longest wait. 0 is 30 seconds, or `delayMs` if that is longer. */
  maxDelayMs: u32 = 0;
  /** 0 to 1: the share of each wait that may be left out at random. */
  jitter: f64 = 0;
  /** The error codes to try again after. Without any, those that may pass, such as `timeout` and `failed`. */
  retryOn: string[] = [];
  /** Gets the last attempt's `Outcome`. Without one, `invokeWithRetry` waits for it. */
  callback: Callback | null = null;
  /** Any text. It comes back in the outcome. */
  tag: string = "";
}

/**
 * Makes all the calls at once. With a `callback` it goes on, and the reply's text is the pattern's
 * id. Without one it waits for them all, and `FanIn.from` reads the reply. A call that fails is an
 * outcome like any other: the reply is an error only if the pattern itself was refused.
 */
export function fanOut(calls: Call[], options: FanOutOptions = new FanOutOptions()): Reply {
  return invoke(
    PATTERNS,
    "fanOut",
    writeSpread(calls, options).raw("callback", writeCallback(options.callback)).toString(),
  );
}

/** Starts all the calls and goes on. The reply's text is the pattern's id. */
export function parallel(calls: Call[], options: ParallelOptions = new ParallelOptions()): Reply {
  return invoke(PATTERNS, "parallel", writeSpread(calls, options).toString());
}

/**
 * Invokes until an attempt succeeds. With a `callback` it goes on, and the reply's text is the
 * pattern's id. Without one it waits, and returns the last attempt's reply.
 */
export function invokeWithRetry<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: RetryOptions = new RetryOptions(),
): Reply {
  const call = Call.to<T>(target, command, body, { headers: options.headers, timeoutMs: options.timeoutMs });
  const json = new JsonObject()
    .raw("call", writeCall(call).toString())
    .raw("callback", writeCallback(options.callback))
    .raw("attempts", options.attempts.toString())
    .raw("delayMs", options.delayMs.toString())
    .raw("backoff", writeFraction(options.backoff))
    .integer("maxDelayMs", options.maxDelayMs)
    .raw("jitter", writeFraction(options.jitter))
    .strings("retryOn", options.retryOn)
    .string("tag", options.tag);
  return invoke(PATTERNS, "retry", json.toString());
}

function writeSpread(calls: Call[], options: ParallelOptions): JsonObject {
  return new JsonObject()
    .raw("calls", `[${calls.map<string>((call: Call): string => writeCall(call).toString()).join(",")}]`)
    .raw("onEach", writeCallback(options.onEach))
    .integer("timeoutMs", options.timeoutMs)
    .string("tag", options.tag);
}

function writeCall(call: Call): JsonObject {
  return new JsonObject()
    .string("target", call.target)
    .string("command", call.command)
    .raw("body", `"${base64(call.body)}"`)
    .string("encoding", "base64")
    .raw("headers", writeHeaders(call.options.headers))
    .integer("timeoutMs", call.options.timeoutMs)
    .raw("callback", writeCallback(call.options.callback));
}

function writeCallback(callback: Callback | null): string | null {
  if (callback === null) return null;
  return new JsonObject().string("target", callback.target).string("command", callback.command).toString();
}

function writeHeaders(headers: Headers | null): string | null {
  if (headers === null) return null;
  const pairs: string[] = [];
  for (let index = 0; index < headers.size; index++) {
    pairs.push(`[${quote(headers.names[index])},${quote(headers.values[index])}]`);
  }
  return `[${pairs.join(",")}]`;
}

/** JSON has no NaN or infinity. As text, the host refuses them by the field's name. */
function writeFraction(value: f64): string {
  return value - value === 0 ? value.toString() : quote(value.toString());
}
