import type { Broker } from "../broker/broker.js";
import type { Sending } from "../broker/post.js";
import { formatCid, stampNewCid } from "../protocol/cid.js";
import type { Fields } from "../protocol/fields.js";
import { LIMIT_RANGES } from "../protocol/limits.js";
import type { Reply } from "../protocol/message.js";
import type { Exchange, Route, Routes } from "./exchange.js";
import type { Keeper } from "./keeper.js";
import { CID_HEADER, decodeHeaders, encodeHeaders, HEADERS_HEADER } from "./wire.js";

const DELIVERY_KEYS = ["priority", "delayMs", "expiresMs", "idempotencyKey"];

/** A message, as a request spells it. */
export interface Call {
  readonly target: string;
  readonly command: string;
  readonly body: Buffer;
  readonly options: Sending;
}

/** The four verbs, sent as the host. */
export function verbRoutes({ post, registry: { host } }: Broker, keeper: Keeper): Routes {
  return {
    "POST /v1/invoke": verb(["persist"], async (call, query, exchange) => {
      const { target, command, body, options } = call;
      const isKept = command !== "spawn" || query.boolean("persist") !== false;
      sendReply(exchange, await (isKept ? keeper.invoke(call) : post.invoke(host, target, command, body, options)));
    }),
    "POST /v1/event": verb([], async ({ target, command, body, options }, _, exchange) => {
      exchange.sendJson({ listeners: await post.event(host, target, command, body, options) });
    }),
    "POST /v1/invokeAsync": verb(["callbackTarget", "callbackCommand"], async (call, query, exchange) => {
      const [target, command] = [query.string("callbackTarget"), query.string("callbackCommand")];
      const callback =
        target === undefined && command === undefined
          ? undefined
          : {
              target: target ?? query.missing("callbackTarget", '"/results"'),
              command: command ?? query.missing("callbackCommand", '"done"'),
            };
      const cid = await post.invokeAsync(host, call.target, call.command, call.body, { ...call.options, callback });
      exchange.sendJson({ cid });
    }),
    "POST /v1/publish": verb(DELIVERY_KEYS, async ({ target, command, body, options }, query, exchange) => {
      // They travel on as text, and the built-in checks them.
      const delivery = Object.fromEntries(DELIVERY_KEYS.map((key) => [key, query.string(key)]));
      exchange.sendJson({ id: await post.publish(host, target, command, body, { ...options, ...delivery }) });
    }),
  };
}

function verb(keys: readonly string[], act: (call: Call, query: Fields, exchange: Exchange) => Promise<void>): Route {
  const handle = async (exchange: Exchange): Promise<void> => {
    const query = exchange.query(["target", "command", "timeoutMs", ...keys]);
    const target = query.string("target") ?? query.missing("target", '"/greeter"');
    const command = query.string("command") ?? query.missing("command", '"greet"');
    const cid = { cidHigh: 0, cidLow: 0 };
    stampNewCid(cid);
    exchange.response.setHeader(CID_HEADER, formatCid(cid));
    const options = {
      cid,
      headers: decodeHeaders(exchange.request.headers[HEADERS_HEADER]),
      timeoutMs: query.number("timeoutMs", { ...LIMIT_RANGES.timeoutMs, fraction: true }),
    };
    await act({ target, command, body: await exchange.body(), options }, query, exchange);
  };
  return { access: "operator", handle };
}

function sendReply(exchange: Exchange, reply: Reply): void {
  const { headerPairs } = reply;
  if (headerPairs.length > 0) exchange.response.setHeader(HEADERS_HEADER, encodeHeaders(headerPairs));
  if (reply.hasBody) exchange.send("application/octet-stream", reply.bytes());
  else exchange.response.writeHead(204).end();
}
