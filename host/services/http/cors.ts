import type { Fields } from "../../protocol/fields.js";
import { isRecord } from "../../protocol/fields.js";
import { quote } from "../../protocol/text.js";
import { CID_HEADER } from "./failures.js";
import { HEADER_NAME, type Incoming } from "./incoming.js";

const MAX_ITEMS = 64;
const KEYS = ["origins", "headers", "expose", "credentials", "maxAgeSeconds"];

export interface Cors {
  /** `*` is any. */
  readonly origins: readonly string[];
  /** The request headers that are allowed. With none listed, any is. */
  readonly headers: readonly string[];
  readonly expose: readonly string[];
  readonly credentials: boolean;
  readonly maxAgeSeconds: number;
}

/** `cors` is true for any origin, one origin, a list of them, or an object. */
export function readCors(spec: Fields): Cors | null {
  const typed = spec.raw("cors") ?? false;
  if (typed === false || typed === "false") return null;
  const fields = isRecord(typed) ? spec.object("cors", KEYS) : undefined;
  const [holder, key] = fields ? [fields, "origins"] : [spec, "cors"];
  const listed = typed === true || typed === "true" ? ["*"] : holder.strings(key, MAX_ITEMS);
  if (listed.length === 0) holder.missing(key, '["https://shop.example"]');
  const origins = listed.map(
    (each) =>
      originOf(each) ?? holder.refuse(key, `${quote(each)} is not an origin; write "https://shop.example" or "*"`),
  );
  const credentials = fields?.boolean("credentials") ?? false;
  if (credentials && origins.includes("*")) holder.refuse(key, 'with credentials, list the origins in place of "*"');
  const names = (list: string): readonly string[] => {
    const items = fields?.strings(list, MAX_ITEMS) ?? [];
    for (const item of items) if (!HEADER_NAME.test(item)) holder.refuse(list, `${quote(item)} is not a header's name`);
    return items;
  };
  const maxAgeSeconds = fields?.number("maxAgeSeconds", { min: 0, max: 86_400 }) ?? 600;
  return { origins, headers: names("headers"), expose: names("expose"), credentials, maxAgeSeconds };
}

/** As a browser would spell it. */
function originOf(typed: string): string | undefined {
  if (typed === "*") return typed;
  if (typed.includes("*") || !URL.canParse(typed)) return undefined;
  const { protocol, host, pathname, search } = new URL(typed);
  return host !== "" && pathname.length <= 1 && search === "" ? `${protocol}//${host}` : undefined;
}

export function allowsOrigin({ origins }: Cors, origin: string | undefined): boolean {
  return origins.includes("*") || (origin !== undefined && origins.includes(origin));
}

/** What every response to this request carries, errors included: names and values in turn. */
export function corsHeaders(cors: Cors, request: Incoming): string[] {
  const origin = request.header("origin");
  if (!allowsOrigin(cors, origin)) return ["Vary", "Origin"];
  const headers = ["Access-Control-Expose-Headers", [CID_HEADER, ...cors.expose].join(", ")];
  if (cors.origins.includes("*")) headers.push("Access-Control-Allow-Origin", "*");
  else headers.push("Access-Control-Allow-Origin", origin as string, "Vary", "Origin");
  if (cors.credentials) headers.push("Access-Control-Allow-Credentials", "true");
  return headers;
}

/** What the answer to a preflight carries besides. */
export function preflightHeaders(cors: Cors, request: Incoming, methods: string): string[] {
  const headers = ["Access-Control-Allow-Methods", methods, "Access-Control-Max-Age", String(cors.maxAgeSeconds)];
  const allowed = cors.headers.join(", ") || request.header("access-control-request-headers");
  if (allowed) headers.push("Access-Control-Allow-Headers", allowed, "Vary", "Access-Control-Request-Headers");
  return headers;
}
