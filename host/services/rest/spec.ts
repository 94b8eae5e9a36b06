import type { Service } from "../../broker/service.js";
import { type Fields, isRecord } from "../../protocol/fields.js";
import type { HeaderPairs } from "../../protocol/headers.js";
import { LIMIT_RANGES } from "../../protocol/limits.js";
import type { Message } from "../../protocol/message.js";
import { resolvePath } from "../../protocol/path.js";
import { quote } from "../../protocol/text.js";
import { secretFields } from "../secret-fields.js";
import { Address } from "./address.js";
import { RequestHeaders } from "./request-headers.js";
import { Secrets } from "./secrets.js";

const KEYS = ["url", "listen", "headers", "timeoutMs", "messageMb", "methods", "concurrency", "failOn"];
const COMMON_METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
/** The first opens a tunnel to anywhere, and the others answer with the request, credentials and all. */
const FORBIDDEN_METHODS = ["CONNECT", "TRACE", "TRACK"];

/** A connection, checked and with its defaults. */
export interface ConnectionSpec {
  readonly path: string;
  readonly address: Address;
  readonly headers: RequestHeaders;
  readonly secrets: Secrets;
  readonly methods: readonly string[];
  readonly timeoutMs: number;
  readonly messageMb: number;
  /** How many requests each app may have open at once. */
  readonly concurrency: number;
  /** Statuses, and classes such as `5xx`, that fail the call. */
  readonly failOn: readonly string[];
}

export function readSpec(message: Message, requester: Service): ConnectionSpec {
  const fields = secretFields(message, KEYS);
  const listen = fields.string("listen") ?? fields.missing("listen", '"*billing"');
  const address = new Address(fields.raw("url") ?? fields.missing("url", '"https://example.com/api/{id}"'));
  const headers = readHeaders(fields, address);
  const inherited = requester.inheritedLimits;
  return {
    path: resolvePath(listen, requester.app.path, "listen"),
    address,
    headers: new RequestHeaders(headers),
    secrets: new Secrets(address, headers),
    methods: readMethods(fields),
    timeoutMs: fields.number("timeoutMs", LIMIT_RANGES.timeoutMs) ?? inherited.timeoutMs,
    messageMb: fields.number("messageMb", LIMIT_RANGES.messageMb) ?? inherited.messageMb,
    concurrency: fields.number("concurrency", { min: 1, max: 4096 }) ?? 1024,
    failOn: fields.list("failOn", 64).map((status) => {
      const text = typeof status === "object" ? "" : String(status).toLowerCase();
      if (/^[3-5](\d\d|xx)$/.test(text)) return text;
      return fields.refuse("failOn", `${quote(status)} is not a status from 300 to 599; write 429 or "5xx"`);
    }),
  };
}

function readHeaders(fields: Fields, { userinfo }: Address): HeaderPairs {
  const typed = fields.raw("headers") ?? {};
  if (!isRecord(typed)) fields.refuse("headers", 'expected an object, as in { Authorization: "Bearer …" }');
  const pairs = Object.entries(typed).flatMap(([name, values]) =>
    [values].flat().map((value): [string, string] => {
      // Trimmed, since a secret that was read from a file often ends in a line break.
      if (typeof value === "string" || typeof value === "number") return [name, String(value).trim()];
      return fields.refuse("headers", `expected a string for ${quote(name)}`);
    }),
  );
  if (userinfo === undefined) return pairs;
  if (pairs.some(([name]) => name.toLowerCase() === "authorization")) {
    fields.refuse("headers", "give either Authorization or a user and password in the url, not both");
  }
  return [...pairs, ["Authorization", `Basic ${Buffer.from(userinfo).toString("base64")}`]];
}

function readMethods(fields: Fields): readonly string[] {
  if (fields.raw("methods") === undefined) return COMMON_METHODS;
  const methods = fields.strings("methods", 32).map((method) => method.toUpperCase());
  if (methods.length === 0) fields.refuse("methods", 'is empty; name some, as in ["GET"], or leave it out');
  for (const method of methods) {
    if (/^[A-Z][A-Z-]{0,31}$/.test(method) && !FORBIDDEN_METHODS.includes(method)) continue;
    fields.refuse("methods", `${quote(method)} is not a method that a connection may use`);
  }
  return methods;
}
