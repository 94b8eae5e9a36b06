import { METHODS } from "node:http";
import { Fields, isRecord } from "../../protocol/fields.js";
import { LIMIT_RANGES } from "../../protocol/limits.js";
import { checkCommand, isReserved, resolvePath } from "../../protocol/path.js";
import type { Delivery } from "../../protocol/publish.js";
import { quote } from "../../protocol/text.js";
import { type Cors, readCors } from "./cors.js";
import { readSchemes, type Scheme } from "./credentials.js";
import { type RateLimit, readRateLimit } from "./rate-limit.js";
import { type Route, readRoute } from "./route.js";

export const CHANNEL_KEYS = [
  "route",
  "echo",
  "listen",
  "invoke",
  "methods",
  "format",
  "publish",
  "security",
  "cors",
  "rateLimit",
  "limits",
];
const FORMATS = ["json", "xml", "soap", "form", "raw", "websocket"] as const;
const WRITING_METHODS = ["POST", "PUT", "PATCH", "DELETE"];
const USUAL_METHODS = ["GET", ...WRITING_METHODS, "OPTIONS"];
const YEAR_MS = 366 * 86_400_000;

export type Format = (typeof FORMATS)[number];

export interface ChannelLimits {
  /** The body, once inflated. The service's `messageMb` bounds it too. */
  readonly bodyMb: number;
  /** How deeply JSON or XML may nest. */
  readonly depth: number;
  /** How long a client may stall. */
  readonly stallMs: number;
  /** Gives up sooner than the service's own `timeoutMs`. */
  readonly timeoutMs: number | undefined;
  /** Open WebSockets. */
  readonly connections: number;
}

export const DEFAULT_CHANNEL_LIMITS: ChannelLimits = {
  bodyMb: LIMIT_RANGES.messageMb.max,
  depth: 64,
  stallMs: 10_000,
  timeoutMs: undefined,
  connections: 1024,
};

/** A channel's spec, checked, with its paths resolved and without its secrets. */
export interface ChannelSpec {
  readonly route: Route;
  readonly echo: string;
  readonly listen: string | null;
  /** The command for every method; null if each method is its own command. */
  readonly invoke: string | null;
  /** Null if the spec leaves them to the service's commands. See `methodsOf`. */
  readonly methods: readonly string[] | null;
  readonly format: Format;
  readonly publish: Delivery | null;
  /** Any one of these lets a request in. With none, the channel is open. */
  readonly security: readonly Scheme[];
  readonly cors: Cors | null;
  readonly rateLimit: RateLimit | null;
  readonly limits: ChannelLimits;
}

/** Starts nothing and needs no secret. `appPath` is what `*` stands for. Throws `invalid`. */
export function readChannelSpec(body: unknown, appPath: string): ChannelSpec {
  const fields = new Fields(body, CHANNEL_KEYS);
  const route = readRoute(fields.string("route") ?? fields.missing("route", '"/api/cart/{id}"'));
  const echo = resolvePath(fields.string("echo") ?? fields.missing("echo", '"*cart"'), appPath, "echo");
  if (isReserved(echo)) fields.refuse("echo", `${echo} is the host's; put a service of yours in between`);
  const listen = fields.string("listen");
  const invoke = fields.string("invoke");
  const format = fields.choice("format", FORMATS) ?? "json";
  const publish = readPublish(fields);
  return {
    route,
    echo,
    listen: listen === undefined ? null : resolvePath(listen, appPath, "listen"),
    invoke: invoke === undefined ? null : checkCommand(invoke, "invoke"),
    methods: readMethods(fields, format),
    format,
    publish,
    security: readSchemes(fields.raw("security"), "security"),
    cors: readCors(fields),
    rateLimit: readRateLimit(fields),
    limits: readLimits(fields),
  };
}

/** The command that `method` calls, or null if it gets 405. `commands` is the service's, or null if unknown. */
export function commandFor(spec: ChannelSpec, method: string, commands: readonly string[] | null): string | null {
  const listed = spec.methods ?? (spec.publish ? WRITING_METHODS : spec.invoke === null ? null : USUAL_METHODS);
  if (method === "HEAD" && !listed?.includes(method) && (listed || !commands?.includes(method))) {
    return commandFor(spec, "GET", commands);
  }
  if (listed && !listed.includes(method)) return null;
  if (spec.format === "websocket") return spec.invoke ?? "message";
  if (spec.invoke !== null) return spec.invoke;
  if (commands?.includes(method) ?? (listed ?? USUAL_METHODS).includes(method)) return method;
  return method === "HEAD" && listed?.includes("GET") ? commandFor(spec, "GET", commands) : null;
}

/** The methods that reach the service, HEAD included. */
export function methodsOf(spec: ChannelSpec, commands: readonly string[] | null): string[] {
  return METHODS.filter((method) => commandFor(spec, method, commands) !== null);
}

function readMethods(fields: Fields, format: Format): readonly string[] | null {
  if (fields.raw("methods") === undefined)
    return format === "websocket" ? ["GET"] : format === "soap" ? ["POST"] : null;
  if (format === "websocket") fields.refuse("methods", "a WebSocket always opens with GET; remove it");
  const methods = fields.strings("methods", METHODS.length).map((method) => method.toUpperCase());
  if (methods.length === 0) fields.refuse("methods", 'list at least one, as in ["GET"], or remove it');
  for (const method of methods) {
    if (!METHODS.includes(method) || method === "CONNECT") {
      fields.refuse("methods", `${quote(method)} is not a method that a channel serves; write a list such as ["GET"]`);
    }
  }
  return [...new Set(methods)];
}

function readPublish(spec: Fields): Delivery | null {
  if (!isRecord(spec.raw("publish"))) return spec.boolean("publish") ? {} : null;
  const fields = spec.object("publish", ["priority", "delayMs", "expiresMs"]) as Fields;
  return {
    priority: fields.number("priority", { min: 0, max: 9 }),
    delayMs: fields.number("delayMs", { min: 0, max: YEAR_MS }),
    expiresMs: fields.number("expiresMs", { min: 1, max: YEAR_MS }),
  };
}

function readLimits(spec: Fields): ChannelLimits {
  const fields = spec.object("limits", Object.keys(DEFAULT_CHANNEL_LIMITS));
  const defaults = DEFAULT_CHANNEL_LIMITS;
  return {
    bodyMb: fields?.number("bodyMb", LIMIT_RANGES.messageMb) ?? defaults.bodyMb,
    depth: fields?.number("depth", { min: 1, max: 1000 }) ?? defaults.depth,
    stallMs: fields?.number("stallMs", { min: 1, max: 60_000 }) ?? defaults.stallMs,
    timeoutMs: fields?.number("timeoutMs", LIMIT_RANGES.timeoutMs),
    connections: fields?.number("connections", { min: 1, max: 8192 }) ?? defaults.connections,
  };
}
