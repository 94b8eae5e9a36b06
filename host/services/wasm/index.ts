import { resolve } from "node:path";
import type { GuestRunner } from "../../broker/guest-runner.js";
import type { ServiceInfo } from "../../broker/listing.js";
import type { Command } from "../../broker/local-runner.js";
import { RingfenceError } from "../../protocol/errors.js";
import { Fields, isRecord } from "../../protocol/fields.js";
import { resolvePath, WASM_PATH } from "../../protocol/path.js";
import { hostOnly, onThisHost, stopCommand } from "../broker.js";
import type { Context, Opener } from "../built-in.js";
import { launcherOf } from "./launcher.js";
import { type GuestKind, SpecReader } from "./spec.js";

export const open: Opener = async (context) => {
  const { broker } = context;
  const launcher = context.use(launcherOf);
  const loading = async () => context.use((await import("./apps.js")).appsOf);
  const reloading = async () => context.use((await import("./reloader.js")).reloaderOf);
  if (context.settings.watch) context.use((await import("./watcher.js")).watcherOf).setWatching(true);

  const spawn =
    (kind: GuestKind): Command =>
    async (message, requester) => {
      const spec = new SpecReader(broker, requester).read(message.json(), kind);
      await launcher.launch({ specs: [spec], requester, chain: message.envelope.chain });
      return spec.path;
    };
  const reloadGuest = onThisHost(broker.directory, async (requester, path, { envelope }) =>
    (await reloading()).reloadFor(requester, path, envelope.chain),
  );
  const reloadApp = hostOnly(async (message, { app }) => {
    const fields = new Fields(message.json(), ["file"]);
    const file = resolve(app.folder, fields.string("file") ?? fields.missing("file", '"app.json5"'));
    await (await loading()).reload(file);
  });
  const commands: Record<string, Command> = {
    spawn: spawn("wasm"),
    stop: stopCommand(broker),
    reload: (message, requester) => {
      const body = message.json();
      return (isRecord(body) && "file" in body ? reloadApp : reloadGuest)(message, requester);
    },
    list: list(context),
    load: async (message, requester) => {
      const apps = await loading();
      return requester.onItsTime(() => apps.load(message, requester));
    },
    inspect: hostOnly((message, requester) => {
      const fields = new Fields(message.json(), ["module", "script", "path"]);
      const path = fields.string("path");
      if (path !== undefined) return inspectRunning(context, resolvePath(path, "/"));
      const kind = fields.raw("script") === undefined ? "wasm" : "script";
      const spec = new SpecReader(broker, requester).read({ ...message.json<object>(), listen: "/inspected" }, kind);
      return launcher.inspect(spec, requester);
    }),
    watch: hostOnly(async (message) => {
      const fields = new Fields(message.json(), ["on"]);
      context
        .use((await import("./watcher.js")).watcherOf)
        .setWatching(fields.boolean("on") ?? fields.missing("on", "true"));
    }),
  };
  return { paths: { [WASM_PATH]: commands, "/services/scripting": { spawn: spawn("script") } } };
};

/** A guest sees its descendants. The host sees all: with `all` the built-ins too, and unless `local` every host's. */
function list({ broker }: Context): Command {
  return (message, requester) => {
    const fields = new Fields(message.bytes().length > 0 ? message.json() : {}, ["all", "local"]);
    const [all, local] = [fields.boolean("all"), fields.boolean("local")];
    const services = requester.trusted ? broker.directory.services() : [...requester.children];
    if (!requester.trusted) for (const service of services) services.push(...service.children);
    const here = services
      .filter(({ kind, isLive }) => isLive && (all || kind !== "built-in"))
      .map((service) => broker.describe(service));
    const { otherHosts } = broker.directory;
    if (otherHosts === null || local || !requester.trusted) return here.sort(byPlace);
    return otherHosts.list(all === true).then((elsewhere) => [...here, ...elsewhere].sort(byPlace));
  };
}

function inspectRunning({ broker }: Context, path: string): { commands: readonly string[]; models: string | null } {
  const service = broker.directory.owner(path);
  if (service?.kind !== "wasm" && service?.kind !== "script") {
    throw new RingfenceError("not-found", `no guest is at ${path}; see ringfence ps`);
  }
  const { commands, deployment } = service.runner as GuestRunner;
  return { commands, models: deployment.program.models };
}

function byPlace(a: ServiceInfo, b: ServiceInfo): number {
  return (a.path === b.path ? (a.host ?? "") < (b.host ?? "") : a.path < b.path) ? -1 : 1;
}
