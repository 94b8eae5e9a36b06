import type { Command } from "commander";
import { WASM_PATH } from "../protocol/path.js";
import { connect } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { printResult } from "./shared/output.js";

export function define(command: Command): void {
  command
    .description("stop a service and its descendants")
    .argument("<path>", "where it is mounted")
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(stop);
}

async function stop(path: string, flags: DataFlag & JsonFlag): Promise<void> {
  await (await connect(flags)).invoke(WASM_PATH, "stop", { path });
  printResult(flags, { path }, `stopped ${path}`);
}
