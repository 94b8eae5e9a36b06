import type { Command } from "commander";
import type { ControlClient } from "../admin/client.js";
import { isFault, RingfenceError } from "../protocol/errors.js";
import type { LogEntry } from "../protocol/log.js";
import { WASM_PATH } from "../protocol/path.js";
import { Session } from "./hub/session.js";
import { type CompileFlag, compileOption } from "./shared/component.js";
import { connect, isGap } from "./shared/connection.js";
import { type DataFlag, dataOption } from "./shared/options.js";
import { note } from "./shared/output.js";
import { withOwnHost } from "./shared/own-host.js";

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
  await withOwnHost({ log: showLog, compileMs: flags.compileMs }, (host) =>
    converse(new Session(host), "a host of its own, which ends with it"),
  );
}

async function attach(host: ControlClient, data: string): Promise<void> {
  const session = new Session(host);
  const logs = await host.logs({ follow: true, lines: 0 });
  const following = async (): Promise<void> => {
    for await (const entry of logs) {
      if (isGap(entry)) note(`${entry.dropped} log lines were dropped`);
      else showLog(entry);
    }
    throw new RingfenceError("stopped", "the host has closed");
  };
  try {
    await Promise.race([converse(session, `the host that runs on ${data}`), following()]);
    // Logs come on another connection. What the last command logged was sent before this is answered.
    await host.invoke(WASM_PATH, "list");
  } finally {
    session.end();
    logs.close();
    host.close();
  }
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
