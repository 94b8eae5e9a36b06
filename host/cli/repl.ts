import { setTimeout } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import type { Command } from "commander";
import type { ControlClient } from "../admin/client.js";
import { isFault, RingfenceError } from "../protocol/errors.js";
import type { LogEntry } from "../protocol/log.js";
import { Session } from "./hub/session.js";
import { type CompileFlag, compileOption } from "./shared/component.js";
import { connect, isGap } from "./shared/connection.js";
import { type DataFlag, dataOption } from "./shared/options.js";
import { note } from "./shared/output.js";
import { withOwnHost } from "./shared/own-host.js";

const CATCH_UP_MS = 2000;
const LEAVING_MS = 500;

interface Flags extends DataFlag, CompileFlag {
  readonly own?: boolean;
}

export function define(command: Command): void {
  command
    .description("the interactive hub, on the running host or else on its own")
    .option("--own", "use a host of its own, even if one is running")
    .addOption(compileOption())
    .addOption(dataOption())
    .action(repl);
}

async function repl(flags: Flags): Promise<void> {
  const running = flags.own
    ? null
    : await connect(flags).catch((error) => (isFault(error, "not-found") ? null : Promise.reject(error)));
  if (running) return attach(running, flags.data);
  // At a terminal, someone is waiting to leave, and has given up on any reply that is still due.
  const drainMs = process.stdin.isTTY ? LEAVING_MS : undefined;
  await withOwnHost({ log: showLog, compileMs: flags.compileMs, drainMs }, (host) =>
    converse(new Session(host), "a host of its own, which ends with it"),
  );
}

async function attach(host: ControlClient, data: string): Promise<void> {
  const session = new Session(host);
  const logs = await host.logs({ follow: true, lines: 0 });
  let shown = await latestLine(host);
  const following = async (): Promise<void> => {
    for await (const entry of logs) {
      if (isGap(entry)) note(`${entry.dropped} log lines were dropped`);
      else showLog(entry);
      if (!isGap(entry)) shown = entry;
    }
    throw new RingfenceError("stopped", "the host has closed");
  };
  try {
    await Promise.race([converse(session, `the host that runs on ${data}`), following()]);
    // Logs come on another connection, so what the last command logged may still be on its way.
    const last = await latestLine(host);
    const isBehind = (): boolean => last !== null && !isDeepStrictEqual(shown, last) && (shown?.time ?? 0) <= last.time;
    for (const until = Date.now() + CATCH_UP_MS; isBehind() && Date.now() < until; ) await setTimeout(5);
  } finally {
    session.end();
    logs.close();
    host.close();
  }
}

async function latestLine(host: ControlClient): Promise<LogEntry | null> {
  let latest: LogEntry | null = null;
  for await (const entry of await host.logs({ lines: 1 })) if (!isGap(entry)) latest = entry;
  return latest;
}

async function converse(session: Session, where: string): Promise<void> {
  const { readTerminal, readPipe } = await import("./hub/input.js");
  if (!process.stdin.isTTY) return readPipe(session);
  note(`The hub is on ${where}. Type "hub help" for help.`);
  return readTerminal(session);
}

function showLog({ path, level, text }: LogEntry): void {
  note(`[${path}] ${level === "info" ? "" : `${level}: `}${text}`);
}
