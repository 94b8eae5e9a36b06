import { resolve } from "node:path";
import type { Command } from "commander";
import { RingfenceError } from "../protocol/errors.js";
import { buildComponent, type CompileFlag, compileOption } from "./shared/component.js";
import { type JsonFlag, jsonOption } from "./shared/options.js";
import { formatBytes, printBytes, printResult } from "./shared/output.js";
import { writeOutput } from "./shared/output-file.js";

interface Flags extends JsonFlag, CompileFlag {
  readonly output?: string;
}

export function define(command: Command): void {
  command
    .description("make a standard component")
    .argument("<file>", "an AssemblyScript source, or the output of plain asc")
    .option("-o, --output <file>", "where to write it, or - for standard output (default: beside the source)")
    .addOption(compileOption())
    .addOption(jsonOption())
    .action(build);
}

async function build(file: string, flags: Flags): Promise<void> {
  const output = flags.output ?? file.replace(/\.wasm$/, ".component").replace(/(\.ts)?$/, ".wasm");
  if (file.endsWith(".ts") && resolve(output) === resolve(file)) {
    throw new RingfenceError("invalid", "--output: that is the source itself; name a .wasm file");
  }
  if (output === "-" && (process.stdout.isTTY || flags.json)) {
    throw new RingfenceError("invalid", "--output: a component is binary; send it to a pipe or a file, without --json");
  }
  const { component } = await buildComponent(file, flags);
  if (output === "-") return printBytes(component);
  writeOutput(output, component);
  const bytes = component.length;
  printResult(flags, { file: resolve(output), bytes }, `${output} (${formatBytes(bytes)})`);
}
