import type { Broker } from "../../broker/broker.js";
import { NO_RIGHTS } from "../../broker/registry.js";
import { App } from "../../broker/service.js";
import type { Fault } from "../../protocol/errors.js";
import { checkCommand, isReserved, resolvePath } from "../../protocol/path.js";
import { Call, type Entrance } from "./call.js";
import { Credentials, readSchemes } from "./credentials.js";
import type { Exchange } from "./exchange.js";
import { Refusal } from "./failures.js";
import { RAW } from "./formats.js";
import { Gate, isGuest } from "./gate.js";
import { API_PREFIX } from "./route.js";
import { type ChannelSpec, DEFAULT_CHANNEL_LIMITS } from "./spec.js";
import { Holdings } from "./traffic.js";

export const HTTP_PATH = "/services/http";

const USAGE = `POST ${API_PREFIX}<path>/<command>`;

/** `POST /api/invoke/<path>/<command>`. It may send to any service, but has none of the host's own authority. */
export class Api implements Entrance {
  readonly gate: Gate;

  constructor(broker: Broker, security: unknown) {
    const credentials = new Credentials(security, "options.api");
    const spec: ChannelSpec = {
      route: { text: API_PREFIX.slice(0, -1), segments: [], params: [] },
      echo: "",
      listen: null,
      invoke: null,
      methods: ["POST"],
      format: "raw",
      publish: null,
      security: readSchemes(security, "options.api"),
      cors: null,
      rateLimit: null,
      limits: DEFAULT_CHANNEL_LIMITS,
    };
    const { registry } = broker;
    const app = new App(HTTP_PATH, HTTP_PATH, registry.host.app.folder);
    const sender = registry.enrol(registry.create(HTTP_PATH, "http", app, { ...NO_RIGHTS, contacts: ["/**"] }));
    this.gate = new Gate(broker, sender, spec, RAW, credentials, new Holdings());
  }

  serve(exchange: Exchange): void {
    const { gate } = this;
    try {
      gate.adopt(exchange);
      const request = gate.admit(exchange, {});
      if (request.method !== "POST") throw new Refusal("unknown-command", `use ${USAGE}`, ["Allow", "POST"]);
      const [target, command] = readAddress(request.path);
      const { directory } = gate.broker;
      const owner = directory.owner(target) ?? directory.elsewhere(target).find(({ isMounted }) => isMounted)?.service;
      if (isReserved(target) || (owner && !isGuest(owner))) {
        throw new Refusal("denied", `${target} is a built-in service, or was mounted by one, and is not served here`);
      }
      if (!gate.broker.switchboard.routes.has(target)) throw new Refusal("not-found", `nobody is at ${target}`);
      new Call(this, exchange, request, target, command).start();
    } catch (thrown) {
      gate.refuse(exchange, thrown);
    }
  }

  unknownCommand({ message }: Fault): Refusal {
    return Refusal.special("noSuchApiCommand", message);
  }
}

function readAddress(url: string): [target: string, command: string] {
  const slash = url.lastIndexOf("/");
  let decoded: string[];
  try {
    decoded = [url.slice(API_PREFIX.length - 1, slash), url.slice(slash + 1)].map(decodeURIComponent);
  } catch {
    throw new Refusal("invalid", "the URL's path is not percent-encoded UTF-8");
  }
  if (decoded.includes("")) throw new Refusal("not-found", `name a service and a command: ${USAGE}`);
  return [resolvePath(decoded[0], "/"), checkCommand(decoded[1])];
}
