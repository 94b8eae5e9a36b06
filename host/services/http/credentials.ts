import { createHash, timingSafeEqual } from "node:crypto";
import { RingfenceError } from "../../protocol/errors.js";
import { Fields, isRecord } from "../../protocol/fields.js";
import { Refusal } from "./failures.js";
import { HEADER_NAME, type Incoming } from "./incoming.js";

const MAX_CREDENTIALS = 256;
const MAX_NAME_LENGTH = 200;
const KINDS = {
  basic: { secret: "password", keys: ["type", "user", "password"] },
  apiKey: { secret: "key", keys: ["type", "user", "key", "header", "query"] },
  bearer: { secret: "token", keys: ["type", "user", "token"] },
} as const;
const TYPES = Object.keys(KINDS) as (keyof typeof KINDS)[];
const ALL_KEYS = [...new Set(TYPES.flatMap((type) => KINDS[type].keys))];
const CHALLENGES = {
  basic: 'Basic realm="ringfence", charset="UTF-8"',
  bearer: 'Bearer realm="ringfence"',
  apiKey: 'ApiKey realm="ringfence"',
};

/** One way in, and where a request carries it. It holds no secret. */
export interface Scheme {
  readonly type: keyof typeof KINDS;
  readonly in: "header" | "query";
  readonly name: string;
}

interface Entry {
  readonly scheme: Scheme;
  readonly fields: Fields;
}

/** The distinct schemes of a `security` value. The secrets need not be there. */
export function readSchemes(security: unknown, name: string): Scheme[] {
  return [...new Map(readEntries(security, name).map(({ scheme }) => [JSON.stringify(scheme), scheme])).values()];
}

// No refusal here quotes a value that may be a secret.
function readEntries(security: unknown, name: string): Entry[] {
  if (security === undefined) return [];
  const items: unknown[] = Array.isArray(security) ? security : [security];
  if (items.length === 0 || items.length > MAX_CREDENTIALS || !items.every(isRecord)) {
    const example = '{ type: "bearer", token: "…" }';
    throw new RingfenceError("invalid", `${name}: expected ${example}, or a list of 1 to ${MAX_CREDENTIALS} of them`);
  }
  return items.map((item, index) => {
    const place = Array.isArray(security) ? `${name}[${index}]` : name;
    const loose = new Fields(item, ALL_KEYS, place);
    const type = loose.choice("type", TYPES) ?? loose.missing("type", '"basic", "apiKey" or "bearer"');
    const fields = new Fields(item, KINDS[type].keys, place);
    const header = fields.string("header");
    const query = fields.string("query");
    if (header !== undefined && query !== undefined) fields.refuse("query", "give either header or query, not both");
    const carrier = query ?? header ?? (type === "apiKey" ? "X-API-Key" : "Authorization");
    if (!HEADER_NAME.test(carrier) || carrier.length > MAX_NAME_LENGTH) {
      fields.refuse(query === undefined ? "header" : "query", 'expected a name such as "X-API-Key"');
    }
    return { scheme: { type, in: query === undefined ? "header" : "query", name: carrier }, fields };
  });
}

interface Lock {
  readonly scheme: Scheme;
  readonly keys: { readonly user: string; readonly digest: Buffer }[];
}

/** Who may use a channel. Secrets are compared as digests, so neither their text nor their length shows in the time. */
export class Credentials {
  /** In lower case. The service never sees these, nor `hiddenParams`. */
  readonly hiddenHeaders: ReadonlySet<string>;
  readonly hiddenParams: ReadonlySet<string>;
  readonly refusal: Refusal;
  private readonly locks: readonly Lock[];

  constructor(security: unknown, name: string) {
    const locks = new Map<string, Lock>();
    for (const entry of readEntries(security, name)) {
      const id = JSON.stringify(entry.scheme);
      const lock = locks.get(id) ?? { scheme: entry.scheme, keys: [] };
      locks.set(id, lock);
      lock.keys.push(readKey(entry));
    }
    this.locks = [...locks.values()];
    const schemes = this.locks.map(({ scheme }) => scheme);
    const carriers = (where: Scheme["in"]): string[] =>
      schemes.flatMap((each) => (each.in === where ? [each.name] : []));
    this.hiddenHeaders = new Set(carriers("header").map((each) => each.toLowerCase()));
    this.hiddenParams = new Set(carriers("query"));
    const challenges = [...new Set(schemes.map(({ type }) => CHALLENGES[type]))];
    const headers = challenges.flatMap((challenge) => ["WWW-Authenticate", challenge]);
    this.refusal = new Refusal("unauthorized", "the credentials are missing or wrong", headers);
  }

  /** The user whose credentials the request carries, if any. */
  identify(request: Incoming): string | null {
    let user: string | null = null;
    for (const { scheme, keys } of this.locks) {
      const secret = presented(scheme, request);
      if (secret === null) continue;
      const digest = digestOf(secret);
      for (const key of keys) if (timingSafeEqual(digest, key.digest)) user ??= key.user;
    }
    return user;
  }
}

function readKey({ scheme: { type }, fields }: Entry): Lock["keys"][number] {
  const key = KINDS[type].secret;
  const typed = fields.raw(key);
  const secret =
    (typeof typed === "string" && typed) || fields.refuse(key, "is required, as a string that is not empty");
  if (type !== "basic" && /^\s|\s$|\p{Cc}/u.test(secret)) {
    fields.refuse(key, "has a line break, or a space at one end, which no client can send; remove it");
  }
  const user = fields.string("user") ?? (type === "basic" ? fields.missing("user", '"ada"') : type);
  if (user === "" || user.length > MAX_NAME_LENGTH) fields.refuse("user", `use 1 to ${MAX_NAME_LENGTH} characters`);
  if (type === "basic" && user.includes(":")) fields.refuse("user", 'Basic cannot carry a name with ":"; remove it');
  return { user, digest: digestOf(Buffer.from(type === "basic" ? `${user}:${secret}` : secret)) };
}

function presented(scheme: Scheme, request: Incoming): Buffer | null {
  if (scheme.in === "query") {
    const value = new URLSearchParams(request.query).get(scheme.name);
    return value === null ? null : Buffer.from(value);
  }
  const value = request.header(scheme.name.toLowerCase());
  if (value === undefined) return null;
  if (scheme.type === "apiKey") return Buffer.from(value, "latin1");
  const [, word, secret] = /^(\w+) +(.*)$/s.exec(value) ?? [];
  return word?.toLowerCase() === scheme.type
    ? Buffer.from(secret, scheme.type === "basic" ? "base64" : "latin1")
    : null;
}

function digestOf(secret: Buffer): Buffer {
  return createHash("sha256").update(secret).digest();
}
