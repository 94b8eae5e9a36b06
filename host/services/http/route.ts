import { RingfenceError } from "../../protocol/errors.js";
import { quote } from "../../protocol/text.js";

export const API_PREFIX = "/api/invoke/";

const MAX_ROUTE_LENGTH = 512;
const MAX_PARAMS = 16;
const LITERAL = /^(?!\.\.?$|:)[\p{L}\p{M}\p{N}._~:@+,=$-]+$/u;
const PARAM = /^\{([A-Za-z_][\w-]*)(\.\.\.)?\}$/;

export interface Segment {
  /** A `param` takes one segment, and a `rest` takes one or more. */
  readonly kind: "literal" | "param" | "rest";
  /** The literal, or the param's name. */
  readonly text: string;
}

export interface Route {
  /** As typed, less any trailing slash. */
  readonly text: string;
  readonly segments: readonly Segment[];
  /** The names of its params, in order. */
  readonly params: readonly string[];
}

export function readRoute(typed: string): Route {
  const refuse = (why: string): never => {
    throw new RingfenceError("invalid", `route: ${quote(typed)} is not a route: ${why}`);
  };
  if (typed[0] !== "/") refuse('begin it with "/", as in "/api/cart/{id}"');
  if (typed.length > MAX_ROUTE_LENGTH) refuse(`keep it to ${MAX_ROUTE_LENGTH} characters`);
  const parts = typed.replace(/\/$/, "").split("/").slice(1);
  const segments = parts.map((part): Segment => {
    if (LITERAL.test(part)) return { kind: "literal", text: part };
    const [, name, dots] = PARAM.exec(part) ?? refuse(whyNotASegment(part));
    return { kind: dots ? "rest" : "param", text: name };
  });
  const params = segments.filter(({ kind }) => kind !== "literal").map(({ text }) => text);
  if (segments.slice(0, -1).some(({ kind }) => kind === "rest")) refuse("only the last param can end in ...");
  if (new Set(params).size < params.length) refuse("give each param a name of its own");
  if (params.length > MAX_PARAMS) refuse(`keep it to ${MAX_PARAMS} params`);
  const text = `/${parts.join("/")}`;
  if (text.startsWith(API_PREFIX)) refuse(`${API_PREFIX} is the host's; choose another`);
  return { text, segments, params };
}

/** Whether some URL would match both. */
export function overlaps(first: Route, second: Route): boolean {
  const shared = Math.min(first.segments.length, second.segments.length);
  for (let index = 0; index < shared; index++) {
    const [one, other] = [first.segments[index], second.segments[index]];
    if (one.kind === "rest" || other.kind === "rest") return true;
    if (one.kind === "literal" && other.kind === "literal" && one.text !== other.text) return false;
  }
  return first.segments.length === second.segments.length;
}

function whyNotASegment(part: string): string {
  if (part === "") return 'remove the extra "/"';
  if (part.includes("?")) return "leave the query out; the service reads whatever query is sent";
  if (part.includes("*")) return "to take the rest of the path, end it with {name...}";
  if (/^:|[{}<>]/.test(part)) return "a param is a whole segment with its name in braces, as in /{id}";
  return 'use letters, digits and ._~:@+,=$- between the slashes, and no "." or ".." segments';
}
