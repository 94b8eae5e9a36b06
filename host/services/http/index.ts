import { createHash } from "node:crypto";
import type { Broker } from "../../broker/broker.js";
import type { Service } from "../../broker/service.js";
import type { Message } from "../../protocol/message.js";
import { resolvePath } from "../../protocol/path.js";
import { hostOnly } from "../broker.js";
import type { Context, Opener } from "../built-in.js";
import { secretSpec } from "../secret-fields.js";
import { charged } from "../slices.js";
import { Api, HTTP_PATH } from "./api.js";
import { Channel } from "./channel.js";
import { Credentials, readSchemes } from "./credentials.js";
import { loadCodec } from "./formats.js";
import { Gate } from "./gate.js";
import { serverOf } from "./server.js";
import { CHANNEL_KEYS, type ChannelSpec, readChannelSpec } from "./spec.js";

export const open: Opener = async (context) => {
  const { api } = context.settings;
  if (api !== undefined) {
    const server = context.use(serverOf);
    server.api = new Api(context.broker, api);
    await server.listen();
  }
  const describe = hostOnly(() => ({ url: context.url ?? null, api: readSchemes(api, "options.api") }));
  return { paths: { [HTTP_PATH]: { spawn: (message, requester) => spawn(context, message, requester), describe } } };
};

async function spawn(context: Context, message: Message, requester: Service): Promise<string> {
  const { broker } = context;
  const body = secretSpec(message, CHANNEL_KEYS);
  const spec = readChannelSpec(body, requester.app.path);
  const credentials = spec.security.length > 0 ? new Credentials(body.security, "security") : null;
  const path = spec.listen ?? defaultPath(spec, requester);
  broker.post.authorize(requester, spec.echo, "echo");
  const codec = await loadCodec(spec.format);
  const websockets = spec.format === "websocket" ? await import("./websockets.js") : null;
  const server = context.use(serverOf);
  const { routes, traffic } = server;
  await server.listen();

  const make = (service: Service): Channel => {
    routes.check(spec, requester, path);
    const gate = new Gate(broker, service, spec, codec, credentials, traffic.holdingsOf(service.app));
    const channel: Channel = new Channel(gate, websockets && new websockets.WebSockets(gate), () => {
      channel.sockets?.closeAll();
      onceReplaced(broker, path, () => routes.remove(channel));
    });
    routes.add(channel, requester);
    return channel;
  };
  const mounting = { kind: "http", requester, path, fingerprint: message.text() };
  return charged(requester.app.budget, () => broker.mount(mounting, make).path);
}

/** The same for the same route, so that a guest that starts again gets the channel that it has. */
function defaultPath({ route, methods }: ChannelSpec, requester: Service): string {
  const words = route.text.match(/\w+/g)?.join("-").slice(0, 40) ?? "root";
  const digest = createHash("sha256").update(`${route.text} ${methods}`).digest("hex").slice(0, 6);
  return resolvePath(`*channels/${words}-${digest}`, requester.trusted ? requester.app.path : requester.path, "listen");
}

/**
 * Calls `then` now, unless a stand-in has the path because a reload is replacing the channel. The
 * old one serves on until then, so no request meets a 404 and nobody else can claim the route.
 */
function onceReplaced({ directory }: Broker, path: string, then: () => void): void {
  const isStoodIn = (): boolean => !directory.owner(path) && directory.isDiverted(path);
  if (!isStoodIn()) {
    then();
    return;
  }
  const unwatch = directory.watch((changed) => {
    if (changed !== path || isStoodIn()) return;
    unwatch();
    then();
  });
}
