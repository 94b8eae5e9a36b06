import { isUtf8 } from "node:buffer";
import { asBuffer, decodeText } from "./bytes.js";
import type { Answer } from "./envelope.js";
import type { Fault } from "./errors.js";
import { type HeaderPairs, unpackHeaders } from "./headers.js";
import { MEBIBYTE } from "./limits.js";

/** A larger reply is not spelled out as JSON, since that would hold up the thread. */
const MAX_REPLY_BYTES = MEBIBYTE;

/** Where the outcome of a call goes, as an event with a JSON body. */
export interface Callback {
  readonly target: string;
  readonly command: string;
}

/** A call that was started in the background. */
export interface Started {
  readonly source: string;
  readonly target: string;
  readonly command: string;
  readonly cid: string;
  /** Milliseconds since 1970. */
  readonly startedAt: number;
}

/** How a call ended, as a callback receives it. */
export interface Outcome extends Started {
  readonly ok: boolean;
  /** The body. Null for a bare ok and for an error. */
  readonly reply: string | null;
  /** `base64` if the body is not UTF-8. */
  readonly encoding: "utf8" | "base64";
  /** The reply's headers, as pairs of name and value. */
  readonly headers: HeaderPairs;
  readonly error: Fault | null;
  readonly endedAt: number;
}

export function outcomeOf(started: Started, answer: Answer): Outcome {
  const size = answer.body?.length ?? 0;
  const body = size > MAX_REPLY_BYTES ? null : answer.body;
  const error = size > MAX_REPLY_BYTES ? replyTooLarge(size) : answer.error;
  const isText = body === null || isUtf8(body);
  return {
    ...started,
    ok: error === null,
    reply: body && (isText ? decodeText(body) : asBuffer(body).toString("base64")),
    encoding: isText ? "utf8" : "base64",
    headers: error === null ? unpackHeaders(answer.headers) : [],
    error,
    endedAt: Date.now(),
  };
}

export function replyTooLarge(bytes: number): Fault {
  return {
    code: "too-large",
    message: `the call succeeded, but its reply of ${bytes} bytes does not fit in a callback; wait for it instead`,
  };
}
