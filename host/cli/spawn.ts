import { basename } from "node:path";
import type { Command } from "commander";
import { connect } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { printResult } from "./shared/output.js";
import { withProgress } from "./shared/progress.js";
import { addSpecOptions, readSpec, type SpecFlags, spawnerOf } from "./shared/spec-flags.js";

interface Flags extends SpecFlags, DataFlag, JsonFlag {
  readonly persist: boolean;
}

export function define(command: Command): void {
  addSpecOptions(command)
    .description("start a service on the running host")
    .argument("<module>", "a source, a module, a component or a script")
    .option("--no-persist", "do not bring it back when the host restarts")
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(spawn);
}

async function spawn(file: string, flags: Flags): Promise<void> {
  const spec = await readSpec(file, flags);
  const host = await connect(flags);
  const spawning = host.invoke(spawnerOf(spec), "spawn", spec, { persist: flags.persist });
  const path = (await withProgress(basename(file), spawning)).text();
  printResult(flags, { path }, path);
}
