import type { Broker } from "../broker/broker.js";
import { asBuffer } from "../protocol/bytes.js";
import { parseCid } from "../protocol/cid.js";
import { RingfenceError } from "../protocol/errors.js";
import { DEFAULT_LIMITS } from "../protocol/limits.js";
import { LOG_LEVELS, type LogEntry } from "../protocol/log.js";
import type { Message } from "../protocol/message.js";
import { covers, resolvePath, resolvePattern } from "../protocol/path.js";
import { quote } from "../protocol/text.js";
import type { Exchange, Routes } from "./exchange.js";
import { LineStream } from "./line-stream.js";
import type { HeardLine } from "./wire.js";

export function streamRoutes(broker: Broker, open: Set<LineStream>): Routes {
  return {
    "GET /v1/listen": { access: "operator", handle: (exchange) => listen(broker, exchange, open) },
    "GET /v1/logs": { access: "operator", handle: (exchange) => logs(broker, exchange, open) },
  };
}

function listen({ desks, directory }: Broker, exchange: Exchange, open: Set<LineStream>): void {
  const query = exchange.query(["path", "count"]);
  const path = resolvePath(query.string("path") ?? query.missing("path", '"/audit"'), "/");
  if (covers("/services/**", path)) query.refuse("path", `${path} is for built-ins; choose another`);
  // Counted here, since a published message that is sent to the reader is handled and gone.
  let left = query.number("count", { min: 1, max: Number.MAX_SAFE_INTEGER }) ?? Number.POSITIVE_INFINITY;
  desks.checkRoom();
  const stream = new LineStream(exchange.response, open);
  const handler = (message: Message): void => {
    if (stream.offer(() => lineFor(message))) {
      if (--left === 0) stream.end();
    } else if (message.envelope.isAwaited) {
      throw new RingfenceError("busy", `whoever listens at ${path} reads too slowly`);
    }
  };
  const desk = desks.open({ path, handler, limits: DEFAULT_LIMITS, concurrency: 1 });
  const listener = { endpoint: desk.endpoint, service: null, lastResort: true };
  directory.listen(path, listener);
  stream.onEnd = () => {
    directory.unlisten(path, listener);
    desk.close();
  };
}

function lineFor(message: Message): HeardLine {
  const { target, command, sender, cid, headerPairs: headers } = message;
  const base64 = asBuffer(message.bytes()).toString("base64");
  return { time: Date.now(), target, command, sender, cid, headers, base64 };
}

function logs({ logs }: Broker, exchange: Exchange, open: Set<LineStream>): void {
  const query = exchange.query(["service", "cid", "level", "lines", "follow"]);
  const pattern = resolvePattern(query.string("service") ?? "/**", "/", "service");
  const cid = query.string("cid")?.trim().toLowerCase();
  if (cid !== undefined && !parseCid(cid)) query.refuse("cid", `expected 16 hex digits, got ${quote(cid)}`);
  const levels = LOG_LEVELS.slice(LOG_LEVELS.indexOf(query.choice("level", LOG_LEVELS) ?? "debug"));
  const lines = query.number("lines", { min: 0, max: Number.MAX_SAFE_INTEGER }) ?? Number.POSITIVE_INFINITY;
  const follow = query.boolean("follow");
  const matches = (entry: LogEntry): boolean =>
    covers(pattern, entry.path) && (cid === undefined || entry.cid === cid) && levels.includes(entry.level);

  const stream = new LineStream(exchange.response, open);
  const recent = logs.recent().filter(matches);
  for (const entry of recent.slice(Math.max(0, recent.length - lines))) stream.write(entry);
  if (follow) stream.onEnd = logs.subscribe((entry) => matches(entry) && stream.offer(() => entry));
  else stream.end();
}
