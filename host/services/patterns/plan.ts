// What a requester asks for, read and checked against its rights before anything is sent.

import type { Post } from "../../broker/post.js";
import type { Service } from "../../broker/service.js";
import { encodeBody } from "../../protocol/bytes.js";
import { ERROR_CODES, type ErrorCode, RingfenceError, toFault } from "../../protocol/errors.js";
import { Fields, isRecord } from "../../protocol/fields.js";
import { type HeadersInput, packHeaders, refuseHostHeaders } from "../../protocol/headers.js";
import { LIMIT_RANGES, MEBIBYTE } from "../../protocol/limits.js";
import type { Message } from "../../protocol/message.js";
import type { Callback } from "../../protocol/outcome.js";
import { checkCommand } from "../../protocol/path.js";
import { quote } from "../../protocol/text.js";

const MAX_CALLS = 256;
/** A guest's request is parsed on the main thread in one piece. */
const MAX_GUEST_REQUEST_BYTES = MEBIBYTE;
const MAX_TAG_LENGTH = 1024;
const DELAY_RANGE = { min: 0, max: 3_600_000 };
const CALL_KEYS = ["target", "command", "body", "encoding", "headers", "timeoutMs"];
const RETRY_KEYS = ["attempts", "delayMs", "backoff", "maxDelayMs", "jitter", "retryOn"];
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

/** The failures that the same call may not meet again. */
const PASSING: readonly ErrorCode[] = [
  "not-found",
  "failed",
  "trapped",
  "cpu-limit",
  "memory-limit",
  "timeout",
  "busy",
  "stopped",
];

export interface Call {
  readonly target: string;
  readonly command: string;
  readonly body: Uint8Array;
  readonly headers: Uint8Array;
  readonly timeoutMs: number | undefined;
  /** Gets this call's outcome. */
  readonly callback: Callback | undefined;
}

/** Calls that are made side by side. */
export interface Spread {
  readonly calls: readonly Call[];
  /** Gets all the outcomes. */
  readonly callback: Callback | undefined;
  readonly tag: string | null;
}

export interface Retry {
  readonly call: Call;
  readonly tag: string | null;
  readonly attempts: number;
  readonly delayMs: number;
  readonly backoff: number;
  readonly maxDelayMs: number;
  readonly jitter: number;
  readonly retryOn: readonly ErrorCode[];
}

export class PlanReader {
  constructor(
    private readonly post: Post,
    private readonly requester: Service,
  ) {}

  /** `more` names the keys that this pattern takes beside the common ones. */
  spread(message: Message, more: readonly string[]): Spread {
    const fields = this.fields(message, ["calls", "onEach", "timeoutMs", "tag", ...more]);
    if (fields.raw("calls") === undefined) fields.missing("calls", '[{ target: "*stock", command: "check" }]');
    const onEach = this.callback(fields, "onEach");
    const timeoutMs = fields.number("timeoutMs", LIMIT_RANGES.timeoutMs);
    const calls = fields.list("calls", MAX_CALLS).map((typed, index) => {
      const call = this.call(new Fields(typed, [...CALL_KEYS, "callback"], `calls[${index}]`));
      return { ...call, timeoutMs: call.timeoutMs ?? timeoutMs, callback: call.callback ?? onEach };
    });
    return { calls, callback: this.callback(fields, "callback"), tag: readTag(fields) };
  }

  retry(message: Message): Retry {
    const fields = this.fields(message, ["call", "callback", "timeoutMs", "tag", ...RETRY_KEYS]);
    const typed = fields.object("call", CALL_KEYS) ?? fields.missing("call", '{ target: "*stock", command: "check" }');
    const call = this.call(typed);
    const timeoutMs = fields.number("timeoutMs", LIMIT_RANGES.timeoutMs);
    const delayMs = fields.number("delayMs", DELAY_RANGE) ?? 100;
    return {
      call: { ...call, timeoutMs: call.timeoutMs ?? timeoutMs, callback: this.callback(fields, "callback") },
      tag: readTag(fields),
      attempts: fields.number("attempts", { min: 1, max: 1000 }) ?? 3,
      delayMs,
      backoff: fields.number("backoff", { min: 1, max: 100, fraction: true }) ?? 2,
      maxDelayMs: fields.number("maxDelayMs", DELAY_RANGE) ?? Math.max(delayMs, 30_000),
      jitter: fields.number("jitter", { min: 0, max: 1, fraction: true }) ?? 0,
      retryOn: fields.raw("retryOn") === undefined ? PASSING : readCodes(fields),
    };
  }

  private fields(message: Message, known: readonly string[]): Fields {
    const size = message.bytes().length;
    if (size > MAX_GUEST_REQUEST_BYTES && !this.requester.trusted) {
      const fix = "send large bodies with invoke or invokeAsync";
      throw new RingfenceError("too-large", `the pattern is ${size} bytes and a guest's may be 1 MiB; ${fix}`);
    }
    return new Fields(message.json(), known);
  }

  private call(fields: Fields): Call {
    return {
      ...this.address(fields),
      body: readBody(fields),
      headers: this.headers(fields),
      timeoutMs: fields.number("timeoutMs", LIMIT_RANGES.timeoutMs),
      callback: this.callback(fields, "callback"),
    };
  }

  private callback(fields: Fields, key: string): Callback | undefined {
    const callback = fields.object(key, ["target", "command"]);
    return callback && this.address(callback);
  }

  private address(fields: Fields): Callback {
    const target = fields.string("target") ?? fields.missing("target", '"*stock"');
    const command = fields.string("command") ?? fields.missing("command", '"check"');
    return {
      target: this.post.authorize(this.requester, target, fields.name("target")),
      command: checkCommand(command, fields.name("command")),
    };
  }

  private headers(fields: Fields): Uint8Array {
    const typed = fields.raw("headers") ?? [];
    const isPairs = Array.isArray(typed) && typed.every((pair) => Array.isArray(pair) && pair.length === 2);
    if (!isPairs && !isRecord(typed)) fields.refuse("headers", "expected an object of strings, or a list of pairs");
    try {
      const packed = packHeaders(typed as HeadersInput);
      if (!this.requester.trusted) refuseHostHeaders(packed);
      return packed;
    } catch (error) {
      const { code, message } = toFault(error);
      throw new RingfenceError(code, fields.name(message));
    }
  }
}

function readBody(fields: Fields): Uint8Array {
  const body = fields.raw("body");
  if (fields.choice("encoding", ["utf8", "base64"]) !== "base64") return encodeBody(body);
  const text = fields.string("body") ?? "";
  if (!BASE64.test(text) || text.length % 4 === 1) fields.refuse("body", "is not base64, which its encoding says");
  return Buffer.from(text, "base64");
}

function readTag(fields: Fields): string | null {
  const tag = fields.string("tag") ?? null;
  if (tag !== null && tag.length > MAX_TAG_LENGTH) fields.refuse("tag", `keep it to ${MAX_TAG_LENGTH} characters`);
  return tag;
}

function readCodes(fields: Fields): readonly ErrorCode[] {
  const codes = fields.strings("retryOn", ERROR_CODES.length) as readonly ErrorCode[];
  const unknown = codes.find((code) => !ERROR_CODES.includes(code));
  if (unknown === undefined) return codes;
  return fields.refuse("retryOn", `${quote(unknown)} is not an error code; the codes are ${ERROR_CODES.join(", ")}`);
}
