import { isUtf8 } from "node:buffer";
import { MAX_HEADER_BYTES } from "../../protocol/headers.js";
import type { Credentials } from "./credentials.js";
import { Refusal } from "./failures.js";
import type { Incoming } from "./incoming.js";
import type { ChannelSpec, Format } from "./spec.js";

/** The message header that holds a `RequestContext`, as JSON. Only the host can set it. */
export const CONTEXT_HEADER = "ringfence-http";

/** Leaves room for the headers of a publish. */
const MAX_CONTEXT_BYTES = MAX_HEADER_BYTES - 2048;
const PACKED_NAME = Buffer.from(`${String.fromCharCode(CONTEXT_HEADER.length)}\0${CONTEXT_HEADER}`);
const VALUE_AT = PACKED_NAME.length + 2;
const BEYOND_ASCII = /[\x80-\xff]/;

/** What a service learns of a request beside its payload. Published messages store it, hence the version. */
export interface RequestContext {
  readonly version: 1;
  readonly format: Format;
  readonly method: string;
  /** As sent, like `query`. */
  readonly path: string;
  readonly query: string;
  /** The route's params, decoded. */
  readonly params: Readonly<Record<string, string>>;
  /** Names and values in turn, as sent. */
  headers: readonly string[];
  readonly remoteAddress: string;
  user?: string;
  /** The message's body is not the bytes that were sent; the channel's `body` command has those. */
  converted?: true;
  /** The XML element whose content the payload is. */
  element?: string;
  namespace?: string;
  soap?: { readonly version: string; readonly action: string; readonly header: unknown };
  /** The id of a WebSocket. */
  connection?: string;
  binary?: boolean;
  closeCode?: number;
}

export function describeRequest(
  request: Incoming,
  { format }: ChannelSpec,
  params: RequestContext["params"],
  credentials: Credentials | null,
  user: string | null,
): RequestContext {
  const { path, query, rawHeaders } = request;
  const context: RequestContext = {
    version: 1,
    format,
    method: request.method as string,
    path,
    query: credentials === null ? query : withoutParams(query, credentials.hiddenParams),
    params,
    headers: credentials === null ? rawHeaders : withoutHeaders(rawHeaders, credentials.hiddenHeaders),
    remoteAddress: request.socket.remoteAddress ?? "",
  };
  if (user !== null) context.user = user;
  return context;
}

/** The context as packed message headers: one pair, however many headers the request has. */
export function packContext(context: RequestContext): Uint8Array {
  let json = JSON.stringify(context);
  let length = Buffer.byteLength(json);
  if (length > json.length) {
    json = JSON.stringify({ ...context, headers: context.headers.map(asUtf8) });
    length = Buffer.byteLength(json);
  }
  if (length > MAX_CONTEXT_BYTES) throw Refusal.special("largeHeaders", "the request's headers are too large");
  const packed = Buffer.allocUnsafe(VALUE_AT + length);
  packed.set(PACKED_NAME);
  packed[VALUE_AT - 2] = length & 255;
  packed[VALUE_AT - 1] = length >>> 8;
  packed.write(json, VALUE_AT);
  return packed;
}

/** Node reads headers as Latin-1, but most clients that go beyond ASCII mean UTF-8. */
function asUtf8(text: string): string {
  if (!BEYOND_ASCII.test(text)) return text;
  const bytes = Buffer.from(text, "latin1");
  return isUtf8(bytes) ? bytes.toString() : text;
}

function withoutHeaders(headers: readonly string[], hidden: ReadonlySet<string>): string[] {
  const kept: string[] = [];
  for (let index = 0; index < headers.length; index += 2) {
    if (!hidden.has(headers[index].toLowerCase())) kept.push(headers[index], headers[index + 1]);
  }
  return kept;
}

function withoutParams(query: string, hidden: ReadonlySet<string>): string {
  if (hidden.size === 0) return query;
  const isHidden = (pair: string): boolean => [...new URLSearchParams(pair).keys()].some((name) => hidden.has(name));
  return query
    .split("&")
    .filter((pair) => !isHidden(pair))
    .join("&");
}
