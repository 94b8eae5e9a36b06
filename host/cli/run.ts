import type { Command } from "commander";
import { BODY_HELP, type HeaderFlag, headerOption, printReply, readBody, readHeaders } from "./shared/bodies.js";
import { type CompileFlag, compileOption } from "./shared/component.js";
import { type DataFlag, type JsonFlag, jsonOption } from "./shared/options.js";
import { logTo, withOwnHost } from "./shared/own-host.js";
import { addSpecOptions, pathFor, readSpec, type SpecFlags } from "./shared/spec-flags.js";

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
  await withOwnHost({ data, compileMs, log: logTo(flags.json ? "json" : "text") }, async (host) => {
    const path = await host.spawn(spec);
    printReply(flags, await host.invoke(path, command, body, { headers }));
  });
}
