import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { checkFolderIsFree } from "../admin/client.js";
import { startControl } from "../admin/control.js";
import { Host } from "../embedding/host.js";
import { createHost } from "../host.js";
import { HOST_PATH } from "../protocol/path.js";
import { addHostOptions, type HostFlags, readHostOptions } from "./shared/host-flags.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { formatTable, printResult } from "./shared/output.js";
import { logTo, showBuilds } from "./shared/own-host.js";
import { askedToStop } from "./shared/signals.js";

type Flags = HostFlags & DataFlag & JsonFlag & { readonly watch?: boolean; readonly log?: "text" | "json" | "none" };

export function define(command: Command): void {
  command
    .description("run a host, until Ctrl-C")
    .argument("[manifest]", "an app to load")
    .option("-w, --watch", "rebuild and swap in a service when its files change")
    .addOption(new Option("--log <format>", "of log lines").choices(["text", "json", "none"]).env("RINGFENCE_LOG"))
    .addOption(dataOption())
    .addOption(jsonOption());
  addHostOptions(command).action(up);
}

async function up(manifest: string | undefined, flags: Flags): Promise<void> {
  const { data, watch, log = flags.json ? "json" : "text" } = flags;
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
  const control = await startControl(context, { port: flags.controlPort || undefined });
  const loaded = manifest === undefined ? [] : (await host.load(manifest)).services;
  const services = [...loaded, ...(await control.restore()).restored];
  if (context.isClosing) return;
  const { data } = context.settings;
  const facts = [
    ["  services", services.join(", ") || "none yet; add one with ringfence spawn"],
    ...(host.url ? [["  http", host.url]] : []),
    ["  dashboard", control.link],
    ["  data", data],
  ];
  printResult(
    flags,
    { pid: process.pid, services, url: host.url ?? null, control: control.url, dashboard: control.link, data },
    `Ringfence is up${flags.watch ? ", and watching for changes" : ""}. Ctrl-C stops it.\n${formatTable(facts)}`,
  );
}
