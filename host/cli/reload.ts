import type { Command } from "commander";
import { WASM_PATH } from "../protocol/path.js";
import { connect } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { printResult } from "./shared/output.js";
import { withProgress } from "./shared/progress.js";

export function define(command: Command): void {
  command
    .description("rebuild a service from its files, and swap it in between messages")
    .argument("<path>", "where it is mounted")
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(reload);
}

async function reload(path: string, flags: DataFlag & JsonFlag): Promise<void> {
  await withProgress(path, (await connect(flags)).invoke(WASM_PATH, "reload", { path }));
  printResult(flags, { path }, `reloaded ${path}`);
}
