// A connection's URL, and the request paths that it allows. No refusal here quotes the URL.

import { unescape as percentDecode } from "node:querystring";
import { RingfenceError } from "../../protocol/errors.js";
import type { HeaderPairs } from "../../protocol/headers.js";
import { quote } from "../../protocol/text.js";

const PARTS = /^(https?:\/\/[^/?#\\]+)(\/[^?#]*)?(?:\?([^#]*))?$/i;
const PLACEHOLDER = /\{([\w.-]+)\}/g;
/** What may not stand bare in a path or a query. Braces are the placeholders', and `%` is taken as an escape. */
const UNSAFE = /[^\w!$&'()*+,./:;=?@~%{}[\]-]/gu;
/** `.` or `..` as a whole segment, as any server might read it: some take `\` for `/`, and drop `;…` or spaces. */
const DOT_SEGMENT = /(?:^|[/\\]) ?\.\.? ?(?:$|[/\\;?#])/;
const MAX_DECODINGS = 4;
const MAX_TARGET_LENGTH = 16_384;

export class Address {
  readonly origin: string;
  /** The `user:password` of the URL, decoded. */
  readonly userinfo: string | undefined;
  /** The names of its placeholders. */
  readonly params: readonly string[];
  /** The query's own pairs, as they are sent, less those that hold a placeholder. */
  readonly fixedQuery: HeaderPairs;
  private readonly segments: readonly string[];
  private readonly query: string;
  private readonly queryNames: ReadonlySet<string>;
  private readonly queryRoots: ReadonlySet<string>;

  constructor(typed: unknown) {
    const parts = typeof typed === "string" && !/[\p{Cc}\p{Cs}]/u.test(typed.trim()) ? PARTS.exec(typed.trim()) : null;
    if (parts?.[1].includes("{")) refuseUrl("a {placeholder} may stand in the path or the query, never in the host");
    if (!parts || !URL.canParse(parts[1])) {
      refuseUrl('expected an http or https URL with no #fragment, as in "https://example.com/api/{id}"');
    }
    const { origin, username, password } = new URL(parts[1]);
    const [path, query] = [parts[2] ?? "/", parts[3] ?? ""].map((part) => part.replace(UNSAFE, encodeURIComponent));
    if (/[{}]/.test(`${path}?${query}`.replace(PLACEHOLDER, ""))) {
      refuseUrl("a placeholder is a name in braces, as in {phone_no}; write any other brace as %7B or %7D");
    }
    if (DOT_SEGMENT.test(percentDecode(path))) refuseUrl('its path has a "." or ".." segment; write the path in full');
    const pairs = query.split("&").filter(Boolean).map(splitPair);
    if (pairs.some(([name]) => name.includes("{"))) refuseUrl("a placeholder in the query must be a value: q={term}");
    this.origin = origin;
    this.userinfo = username || password ? percentDecode(`${username}:${password}`) : undefined;
    this.params = [...new Set(Array.from(`${path}?${query}`.matchAll(PLACEHOLDER), (match) => match[1]))];
    this.fixedQuery = pairs.filter(([, value]) => !value.includes("{"));
    this.segments = path.split("/");
    this.query = query;
    this.queryNames = new Set(pairs.map(([name]) => queryKey(percentDecode(name))));
    this.queryRoots = new Set(pairs.map(([name]) => rootKey(percentDecode(name))));
  }

  /** The path and query for `params`. It has the URL's segments, no more and no fewer. */
  target(params: HeaderPairs): string {
    const values = new Map<string, string>();
    const extras: string[] = [];
    for (const [name, value] of params) {
      if (!this.params.includes(name)) extras.push(this.queryPair(name, value));
      else if (values.has(name)) refuseParam(name, "was given twice; it fills a placeholder, so give it once");
      else values.set(name, value);
    }
    const valueFor = (name: string): string => values.get(name) ?? refuseParam(name, "is required by the URL");
    const path = this.segments.map((segment) => fillSegment(segment, valueFor)).join("/");
    const query = [this.query.replace(PLACEHOLDER, (_, name) => encode(valueFor(name))), ...extras].filter(Boolean);
    const target = query.length > 0 ? `${path}?${query.join("&")}` : path;
    if (target.length <= MAX_TARGET_LENGTH) return target;
    throw new RingfenceError("too-large", "params: they make the URL longer than 16 KiB; send more in the body");
  }

  private queryPair(name: string, value: string): string {
    if (!/^[^\p{Cc}]+$/u.test(name)) refuseParam(name, "is not a name; use text without control characters");
    const key = queryKey(name);
    // `key[x]` would turn the connection's `key` into an object, and `filter` would replace its `filter[owner]`.
    if (this.queryNames.has(key) || this.queryNames.has(rootKey(name)) || this.queryRoots.has(key)) {
      refuseParam(name, "is set by the connection; leave it out");
    }
    if (/^\s*[_.]method$/i.test(name)) refuseParam(name, "would change the method; send that method instead");
    return `${encode(name)}=${encode(value)}`;
  }
}

function fillSegment(segment: string, valueFor: (name: string) => string): string {
  let last = "";
  const filled = segment.replace(PLACEHOLDER, (_, name) => {
    last = name;
    return encode(valueFor(name) || refuseParam(name, "is empty, which would change the URL's path"));
  });
  if (last && !staysInPlace(filled)) refuseParam(last, 'may not hold a "." or ".." segment or a control character');
  return filled;
}

/** Escaping is not enough: a proxy may decode a path, even twice, before the server behind it resolves it. */
function staysInPlace(segment: string): boolean {
  let text = segment;
  for (let round = 0; round < MAX_DECODINGS; round++) {
    const decoded = percentDecode(text);
    if (DOT_SEGMENT.test(decoded.normalize("NFKC").replace(/\s+/g, " ")) || /\p{Cc}/u.test(decoded)) return false;
    if (decoded === text) return true;
    text = decoded;
  }
  return false;
}

/** A query's name as lenient servers read it: to some, `API.key` and `api_key[]` are both `api_key`. */
function queryKey(name: string): string {
  const parts = name
    .trim()
    .toUpperCase()
    .toLowerCase()
    .split(/[ .+_[\]]/);
  return parts.filter(Boolean).join("_");
}

/** `filter`, of `filter[owner]`. */
function rootKey(name: string): string {
  return queryKey(name.replace(/(?<=.)\[.*/s, ""));
}

function encode(value: string): string {
  return encodeURIComponent(value).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

function splitPair(pair: string): [string, string] {
  const [name, ...value] = pair.split("=");
  return [name, value.join("=")];
}

function refuseUrl(why: string): never {
  throw new RingfenceError("invalid", `url: ${why}`);
}

function refuseParam(name: string, why: string): never {
  throw new RingfenceError("invalid", `params: ${quote(name)} ${why}`);
}
