import type { Fault } from "../../../protocol/errors.js";
import type { Request } from "../exchange.js";

export type Body = string | ArrayBufferLike | undefined;
export type HostFunction = (request: Request, details: string | undefined, body: Body) => unknown;
export type Line = ReturnType<typeof makeLine>;

/** The way to the host, and the errors that come back along it. */
export function makeLine(host: HostFunction) {
  const { parse, stringify } = JSON;

  class RingfenceError extends Error {
    code: string;

    constructor({ code, message }: Fault) {
      super(message);
      this.code = code;
    }
  }
  RingfenceError.prototype.name = "RingfenceError";

  function toJson(value: unknown, field: string, replacer?: (key: string, value: unknown) => unknown): string {
    let why = `a ${typeof value} has no JSON form`;
    try {
      const json = stringify(value, replacer);
      if (json !== undefined) return json;
    } catch (error) {
      why = (error as Error)?.message;
    }
    throw new RingfenceError({ code: "invalid", message: `${field}: send a string, bytes or plain data (${why})` });
  }

  function ask(request: Request, details?: unknown, body?: Body): unknown {
    const json = details === undefined ? undefined : toJson(details, "arguments");
    try {
      return host(request, json, body);
    } catch (fault) {
      throw new RingfenceError(parse(fault as string));
    }
  }

  return { RingfenceError: RingfenceError as new (fault: Fault) => Error & { code: string }, ask, parse, toJson };
}
