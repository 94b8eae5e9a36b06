import { rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { formatLogEntry } from "../../broker/logs.js";
import { Host } from "../../embedding/host.js";
import { createHost } from "../../host.js";
import type { LogEntry } from "../../protocol/log.js";
import type { HostOptions } from "../../protocol/settings.js";
import { note } from "./output.js";
import { withProgress } from "./progress.js";
import { exitFor } from "./signals.js";

/** Writes log lines to standard error, above any prompt or progress. */
export function logTo(format: "text" | "json"): (entry: LogEntry) => void {
  return (entry) => note(format === "json" ? JSON.stringify(entry) : formatLogEntry(entry));
}

/** On a terminal, shows whatever the host compiles from now on. Whoever asked for a build reports its failure. */
export function showBuilds(host: Host): void {
  Host.contextOf(host).admission.onCompile = (name, work) => void withProgress(name, work).catch(() => {});
}

/**
 * Runs `work` on a host that lasts no longer. Unless `options.data` says otherwise it has a data
 * folder of its own, so that it neither disturbs a running host nor leaves anything behind.
 */
export async function withOwnHost<Value>(options: HostOptions, work: (host: Host) => Promise<Value>): Promise<Value> {
  const data = options.data ?? join(tmpdir(), `ringfence-${crypto.randomUUID()}`);
  if (options.data === undefined) process.once("exit", () => rmSync(data, { recursive: true, force: true }));
  process.once("SIGINT", exitFor).once("SIGTERM", exitFor);
  const host = await createHost({ workers: 1, port: 0, log: logTo("text"), ...options, data });
  showBuilds(host);
  try {
    return await work(host);
  } finally {
    await host.close();
  }
}
