import { createHash, timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { RingfenceError } from "../protocol/errors.js";

/** Any port will do, since a tunnel changes it. */
const LOOPBACK_HOST = /^(?:127\.0\.0\.1|localhost|\[::1\])(?::\d{1,5})?$/i;

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses every way of turning text into markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

/** On every response. */
export const SAFETY_HEADERS = new Map([
  ["content-security-policy", POLICY.join("; ")],
  ["cross-origin-opener-policy", "same-origin"],
  ["cross-origin-resource-policy", "same-origin"],
  ["referrer-policy", "same-origin"],
  ["x-content-type-options", "nosniff"],
  ["cache-control", "no-store"],
]);

/** Refuses what a page of another site makes a browser send, under its own name (DNS rebinding) or ours. */
export function checkSource({ headers, method, url }: IncomingMessage): void {
  const { host = "", origin, "sec-fetch-site": site = "none" } = headers;
  if (!LOOPBACK_HOST.test(host)) {
    throw new RingfenceError("denied", "Host: the control port answers only as 127.0.0.1 or localhost");
  }
  const isOurs = (origin === undefined || origin === `http://${host}`) && (site === "none" || site === "same-origin");
  const isFollowedLink = method === "GET" && url === "/" && headers["sec-fetch-dest"] === "document";
  if (!isOurs && !isFollowedLink) throw new RingfenceError("denied", "the control port takes no cross-site requests");
}

/** The one `denied` that is a 401. */
export class WrongToken extends RingfenceError {}

/** Refuses a request that bears none of `tokens`. `file` is where its sender can find one. */
export function checkToken({ headers }: IncomingMessage, tokens: readonly string[], file: string): void {
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  const given = digest(/^Bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1] ?? "");
  if (tokens.some((token) => timingSafeEqual(given, digest(token)))) return;
  const fix = `send "Authorization: Bearer <token>", with the token from ${file} in the data folder`;
  throw new WrongToken("denied", `the token is missing or wrong; ${fix}`);
}
