import { resolve } from "node:path";
import type { Command } from "commander";
import { toFault } from "../protocol/errors.js";
import type { LogEntry } from "../protocol/log.js";
import { BODY_HELP, type HeaderFlag, headerOption, printReply, readBody, readHeaders } from "./shared/bodies.js";
import { type CompileFlag, compileOption } from "./shared/component.js";
import { type DataFlag, type JsonFlag, jsonOption } from "./shared/options.js";
import { logTo, withOwnHost } from "./shared/own-host.js";
import { addSpecOptions, pathFor, readSpec, type SpecFlags } from "./shared/spec-flags.js";

const CRASH = /^(trapped|cpu-limit|memory-limit): /;
const MAX_HELD = 16;

interface Flags extends SpecFlags, HeaderFlag, CompileFlag, JsonFlag, Partial<DataFlag> {}

export function define(command: Command): void {
  addSpecOptions(command)
    .description("make one call, with no server, and print the reply")
    .argument("<module>", "a source, a module, a component or a script")
    .argument("<command>", "the command to call")
    .argument("[body]", BODY_HELP)
    .addOption(headerOption())
    .option("--data <folder>", "keep its keys and durable messages there (default: keep nothing)")
    .addOption(compileOption())
    .addOption(jsonOption())
    .action(run);
}

async function run(file: string, command: string, typedBody: string | undefined, flags: Flags): Promise<void> {
  const spec = await readSpec(file, flags, pathFor(file));
  const headers = readHeaders(flags);
  const body = await readBody(typedBody);
  const { data, compileMs } = flags;
  if (data) await (await import("../admin/control-file.js")).checkFolderIsFree(resolve(data));
  const write = logTo(flags.json ? "json" : "text");
  // The host logs a crash, and so these wait until it is known whether the failure says the same.
  let crashes: LogEntry[] = [];
  const log = (entry: LogEntry): unknown =>
    crashes.length < MAX_HELD && entry.level === "error" && CRASH.test(entry.text) ? crashes.push(entry) : write(entry);
  try {
    await withOwnHost({ data, compileMs, log }, async (host) => {
      printReply(flags, await host.invoke(await host.spawn(spec), command, body, { headers }));
    });
  } catch (error) {
    crashes = crashes.filter(({ text }) => !toFault(error).message.includes(text.replace(CRASH, "")));
    throw error;
  } finally {
    for (const entry of crashes) write(entry);
  }
}
