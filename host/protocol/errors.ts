/** In the order of `error-code` in the WIT: a code's index is its value in the ABI and on rings. */
export const ERROR_CODES = [
  "not-found",
  "unknown-command",
  "denied",
  "invalid",
  "too-large",
  "failed",
  "trapped",
  "cpu-limit",
  "memory-limit",
  "timeout",
  "busy",
  "cycle",
  "stopped",
  "rejected",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** An error as it travels between services: a plain value, without the cost of a stack trace. */
export interface Fault {
  readonly code: ErrorCode;
  readonly message: string;
}

/** What every failed call rejects with. Branch on `code`; `message` is for people. */
export class RingfenceError extends Error {
  override readonly name = "RingfenceError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

export function toError(fault: Fault): RingfenceError {
  return new RingfenceError(fault.code, fault.message);
}

export function isFault(thrown: unknown, ...codes: ErrorCode[]): thrown is RingfenceError {
  return thrown instanceof RingfenceError && codes.includes(thrown.code);
}

/** Anything thrown, as a fault. Only a `RingfenceError` chooses its own code, and only among ours. */
export function toFault(thrown: unknown, otherwise: ErrorCode = "failed"): Fault {
  const code = thrown instanceof RingfenceError && ERROR_CODES.includes(thrown.code) ? thrown.code : otherwise;
  try {
    return { code, message: String(thrown instanceof Error ? thrown.message : thrown) };
  } catch {
    return { code, message: "something was thrown that has no text; throw an Error" };
  }
}
