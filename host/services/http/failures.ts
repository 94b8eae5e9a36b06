import type { ErrorCode } from "../../protocol/errors.js";

/** The host's codes, and two that only HTTP has. */
export type FailureCode = ErrorCode | "unauthorized" | "rate-limited";

/** The one place where an error becomes a status. */
export const STATUSES: Readonly<Record<FailureCode, number>> = {
  invalid: 400,
  unauthorized: 401,
  denied: 403,
  "not-found": 404,
  "unknown-command": 405,
  "too-large": 413,
  "rate-limited": 429,
  failed: 500,
  trapped: 500,
  "cpu-limit": 500,
  "memory-limit": 500,
  cycle: 500,
  rejected: 500,
  busy: 503,
  stopped: 503,
  timeout: 504,
};

/** Where HTTP has a more exact status than the code's own, or the fault lies with the other side. */
const SPECIAL_CASES = {
  noSuchApiCommand: ["unknown-command", 404],
  slowRequest: ["timeout", 408],
  unmetExpectation: ["invalid", 417],
  notAnUpgrade: ["invalid", 426],
  largeHeaders: ["too-large", 431],
  missingCommand: ["unknown-command", 500],
  largeReply: ["too-large", 500],
} as const;

export const CID_HEADER = "X-Ringfence-CID";

/** The JSON body of every error, outside SOAP. */
export interface ErrorBody {
  readonly code: FailureCode;
  readonly message: string;
  readonly cid: string;
}

/** `ErrorBody`, as JSON Schema. */
export const ERROR_SCHEMA = {
  type: "object",
  required: ["code", "message", "cid"],
  properties: {
    code: { type: "string", enum: Object.keys(STATUSES) },
    message: { type: "string" },
    cid: { type: "string", description: "The correlation id, under which the host's log has the details." },
  },
} as const;

/** An error that is fit for a client to read. It is thrown without the cost of a stack trace. */
export class Refusal {
  constructor(
    readonly code: FailureCode,
    readonly message: string,
    /** Names and values in turn. */
    readonly headers: readonly string[] = [],
    readonly status: number = STATUSES[code],
  ) {}

  static special(name: keyof typeof SPECIAL_CASES, message: string, headers: readonly string[] = []): Refusal {
    const [code, status] = SPECIAL_CASES[name];
    return new Refusal(code, message, headers, status);
  }

  /** The words of the host's own errors name paths, limits and source lines, so a client gets these instead. */
  static withheld(code: ErrorCode): Refusal {
    const words = PUBLIC_WORDS[code] ?? SEE_THE_LOG;
    return new Refusal(code, words, STATUSES[code] === 503 ? ["Retry-After", "1"] : []);
  }

  body(cid: string): string {
    return JSON.stringify({ code: this.code, message: this.message, cid } satisfies ErrorBody);
  }
}

export const SEE_THE_LOG = "the service could not answer; the host's log has the cause, under this cid";

const PUBLIC_WORDS: Partial<Record<ErrorCode, string>> = {
  denied: "this request is not allowed",
  "not-found": "what this route serves is not there",
  "too-large": "the request is too large for the service; send less",
  busy: "the service is busy; try again shortly",
  stopped: "the service is stopping; try again shortly",
  timeout: "the service did not answer in time",
};
