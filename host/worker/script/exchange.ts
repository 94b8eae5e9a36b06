// What the host and the prelude say to each other. Beside its kind, each thing said has details,
// which are JSON, and a body, which is a string or an ArrayBuffer.

/** From the prelude: `host(request, details, body)`. A refusal is thrown as the JSON of a `Fault`. */
export const Request = {
  /** Ends the start or the message. */
  answer: 0,
  /** Fails it. The details say whether the input is at fault. */
  fail: 1,
  log: 2,
  on: 3,
  place: 4,
  encode: 5,
  decode: 6,
  invokeAsync: 7,
  /** These hold the script until they have ended. */
  event: 8,
  listen: 9,
  manage: 10,
  /** These return the id of a call, which is settled later. */
  invoke: 11,
  publish: 12,
  sleep: 13,
} as const;
export type Request = (typeof Request)[keyof typeof Request];

/** From the host: `receive(notice, id, details, body)`. */
export const Notice = {
  /** The script's top level has run as far as it can. The body is what it returned, or threw. */
  returned: 0,
  threw: 1,
  message: 2,
  settled: 3,
  /** The start or the message is over, so a rejection that has no handler now is unhandled. */
  over: 4,
} as const;
export type Notice = (typeof Notice)[keyof typeof Notice];

/** The host decodes this many bytes at a time, so that no script can keep it for long. */
export const DECODE_BYTES = 16_384;
/** Of a log line, or of the reason for a failure. */
export const MAX_TEXT_LENGTH = 8192;
