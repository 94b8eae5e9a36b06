import { Admission } from "./admission/admission.js";
import { Broker } from "./broker/broker.js";
import { formatLogEntry, type LogSink } from "./broker/logs.js";
import { Host } from "./embedding/host.js";
import { type HostOptions, readSettings, type Settings } from "./protocol/settings.js";
import { Context } from "./services/built-in.js";
import { mountBuiltIns } from "./services/index.js";

/** Starts a host. It installs no signal handlers and opens no port; it runs until `close`. */
export async function createHost(options: HostOptions = {}): Promise<Host> {
  const settings = readSettings(options);
  const broker = new Broker(settings.workers);
  if (settings.log !== false) broker.logs.subscribe(sinkFor(settings.log));
  const context = new Context(broker, new Admission(settings.compileMs), settings);
  const host = new Host(context);
  try {
    if (settings.nats !== undefined) await context.use((await import("./cluster/index.js")).joinCluster);
    await mountBuiltIns(context);
  } catch (error) {
    await host.close();
    throw error;
  }
  return host;
}

function sinkFor(log: Settings["log"]): LogSink {
  if (typeof log === "function") return log;
  const format = log === "json" ? JSON.stringify : formatLogEntry;
  return (entry) => process.stderr.write(`${format(entry)}\n`);
}
