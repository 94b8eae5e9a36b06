import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { checkFolderIsFree } from "../admin/client.js";
import { startControl } from "../admin/control.js";
import { Host } from "../embedding/host.js";
import { createHost } from "../host.js";
import { RingfenceError } from "../protocol/errors.js";
import { HOST_PATH } from "../protocol/path.js";
import { addHostOptions, type HostFlags, readHostOptions } from "./shared/host-flags.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { formatTable, printResult } from "./shared/output.js";
import { logTo, showBuilds } from "./shared/own-host.js";
import { askedToStop } from "./shared/signals.js";

const MAX_NAMED_SERVICES = 20;

type Flags = HostFlags & DataFlag & JsonFlag & { readonly watch?: boolean; readonly log?: "text" | "json" | "none" };

export function define(command: Command): void {
  command
    .description("run a host, until Ctrl-C")
    .argument("[manifest]", "an app to load")
    .option("-w, --watch", "rebuild and swap in a service when its files change")
    .addOption(logOption())
    .addOption(dataOption())
    .addOption(jsonOption());
  addHostOptions(command).action(up);
}

/** An empty value counts as not given, as it does for the other flags. */
function logOption(): Option {
  const option = new Option("--log <format>", "of log lines").choices(["text", "json", "none"]).env("RINGFENCE_LOG");
  const choose = option.parseArg as (typed: string) => string;
  return option.argParser((typed) => typed && choose(typed));
}

async function up(manifest: string | undefined, flags: Flags): Promise<void> {
  const { data, watch } = flags;
  const log = flags.log || (flags.json ? "json" : "text");
  const options = await readHostOptions(flags);
  // Before the host opens anything in the folder.
  await checkFolderIsFree(resolve(data));
  const host = await createHost({ ...options, data, watch, log: log !== "none" && logTo(log) });
  const stopping = askedToStop();
  try {
    await Promise.race([start(host, manifest, flags).then(() => stopping), stopping]);
    Host.contextOf(host).broker.logs.write("info", HOST_PATH, "draining; Ctrl-C again stops at once");
  } finally {
    await host.close();
  }
}

async function start(host: Host, manifest: string | undefined, flags: Flags): Promise<void> {
  const context = Host.contextOf(host);
  showBuilds(host);
  const control = await startControl(context, {
    port: flags.controlPort || undefined,
    monitorPort: flags.monitorPort || undefined,
  });
  const loaded = manifest === undefined ? [] : await load(host, manifest);
  const services = [...loaded, ...(await control.restore()).restored];
  if (context.isClosing) return;
  const { data } = context.settings;
  const facts = [
    ["  services", nameSome(services)],
    ...(host.url ? [["  http", host.url]] : []),
    ...(control.monitorUrl ? [["  monitor", control.monitorUrl]] : []),
    ["  dashboard", control.link],
    ["  data", data],
  ];
  printResult(
    flags,
    {
      pid: process.pid,
      services,
      url: host.url ?? null,
      control: control.url,
      monitor: control.monitorUrl ?? null,
      dashboard: control.link,
      data,
    },
    `Ringfence is up${flags.watch ? ", and watching for changes" : ""}. Ctrl-C stops it.\n${formatTable(facts)}`,
  );
}

async function load(host: Host, manifest: string): Promise<readonly string[]> {
  try {
    return (await host.load(manifest)).services;
  } catch (error) {
    if (!(error instanceof RingfenceError) || !/\.(ts|wasm)$/.test(manifest)) throw error;
    throw new RingfenceError(error.code, `${error.message}. To run a module, use ringfence run or ringfence spawn`);
  }
}

function nameSome(services: readonly string[]): string {
  if (services.length === 0) return "none yet; add one with ringfence spawn";
  const more = services.length - MAX_NAMED_SERVICES;
  return services.slice(0, MAX_NAMED_SERVICES).join(", ") + (more > 0 ? ` and ${more} more; see ringfence ps` : "");
}
