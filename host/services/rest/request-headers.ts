// Which HTTP headers go out. No refusal here quotes a value.

import { isUtf8 } from "node:buffer";
import { asBuffer } from "../../protocol/bytes.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { HeaderPairs } from "../../protocol/headers.js";
import { quote } from "../../protocol/text.js";

const NAME = /^[\w!#$%&'*+.^`|~-]{1,256}$/;
const FORBIDDEN_IN_VALUE = /[^\t\x20-\x7e\u00a0-\u{10ffff}]/u;

/** The host's alone: they frame the request, or say whose it is. */
const FRAMING = /^(?:connection|content-length|expect|keep-alive|te|trailer|transfer-encoding|upgrade|x-ringfence-.*)$/;

/** The operator's alone: a server or a proxy may take from them another host, path, method or client. */
const STEERING = new RegExp(
  `^(?:${[
    "host|forwarded|destination|http2-settings|proxy(?:-.*)?|accept-encoding",
    "(?:x-)?(?:true-|real-)?client-ip|x-real-ip",
    "x-(?:forwarded|original|rewrite|override|envoy|middleware)(?:-.*)?",
    "x-(?:host|http-host-override|http-destinationurl|proxy-url|request-uri)",
    "x-(?:http-method|http-method-override|method-override)",
  ].join("|")})$`,
);

/** A connection's own headers, and the check of those that a sender adds. */
export class RequestHeaders {
  private readonly fixed: readonly string[];
  private readonly fixedKeys: ReadonlySet<string>;

  constructor(fixed: HeaderPairs) {
    for (const [name, value] of fixed) check(name, value);
    this.fixed = fixed.flatMap(toWire);
    this.fixedKeys = new Set(fixed.map(([name]) => headerKey(name)));
  }

  /** Names and values in turn. */
  with(added: HeaderPairs, body: Uint8Array, cid: string): string[] {
    const headers = [...this.fixed, "X-Ringfence-CID", cid];
    let hasType = this.fixedKeys.has("content-type");
    let hasAgent = this.fixedKeys.has("user-agent");
    for (const pair of added) {
      const key = check(...pair);
      if (this.fixedKeys.has(key)) refuse(pair[0], "is set by the connection; leave it out");
      if (STEERING.test(key)) refuse(pair[0], "may be set only in the connection's spec");
      hasType ||= key === "content-type";
      hasAgent ||= key === "user-agent";
      headers.push(...toWire(pair));
    }
    if (!hasType && body.length > 0) headers.push("Content-Type", likelyType(body));
    if (!hasAgent) headers.push("User-Agent", "ringfence");
    return headers;
  }
}

/** Returns the name's key. */
function check(name: string, value: string): string {
  // What is wrong with a name is often that its value, a secret, was typed into it.
  if (!NAME.test(name)) refuse(name.replace(/(?<=[\s:]).*/s, "…"), "is not a header's name; a param is param:<name>");
  if (FORBIDDEN_IN_VALUE.test(value)) refuse(name, "has a line break or another control character in its value");
  const key = headerKey(name);
  if (FRAMING.test(key)) refuse(name, "is set by the host; leave it out");
  return key;
}

/** Gateways in the manner of CGI read `X_Api.Key` as `X-Api-Key`. */
function headerKey(name: string): string {
  return name.toLowerCase().replace(/[^a-z0-9]/g, "-");
}

/** A header's characters are written as single bytes, so this sends its value as UTF-8. */
function toWire([name, value]: HeaderPairs[number]): string[] {
  return [name, Buffer.from(value).toString("latin1")];
}

/** A message's body has no type of its own. */
function likelyType(body: Uint8Array): string {
  if (!isUtf8(body)) return "application/octet-stream";
  const text = asBuffer(body);
  const first = text.toString("latin1", 0, 64).trimStart()[0];
  const last = text
    .toString("latin1", Math.max(0, text.length - 64))
    .trimEnd()
    .at(-1);
  return ["{}", "[]"].includes(`${first}${last}`) ? "application/json" : "text/plain; charset=utf-8";
}

function refuse(name: string, why: string): never {
  throw new RingfenceError("invalid", `headers: ${quote(name)} ${why}`);
}
