import { statSync } from "node:fs";
import { extname, resolve } from "node:path";
import type { Command } from "commander";
import { WASM_PATH } from "../protocol/path.js";
import { connect } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { printResult } from "./shared/output.js";
import { withProgress } from "./shared/progress.js";

export function define(command: Command): void {
  command
    .description("rebuild a service from its files, and swap it in between messages")
    .argument("<path>", "where it is mounted; or the file of a loaded manifest, to apply its changes")
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(reload);
}

async function reload(typed: string, flags: DataFlag & JsonFlag): Promise<void> {
  const what = namesManifest(typed) ? { file: resolve(typed) } : { path: typed };
  await withProgress(typed, (await connect(flags)).invoke(WASM_PATH, "reload", what));
  printResult(flags, what, `reloaded ${typed}`);
}

/** An absolute file name looks like a service's path, so the file must also be there. */
function namesManifest(typed: string): boolean {
  try {
    return extname(typed) !== "" && statSync(typed).isFile();
  } catch {
    return false;
  }
}
