import { type Command, Option } from "commander";
import type { LogQuery } from "../admin/client.js";
import { formatLogEntry } from "../broker/logs.js";
import { LOG_LEVELS } from "../protocol/log.js";
import { connect, paced } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { printResult } from "./shared/output.js";

export function define(command: Command): void {
  command
    .description("print the running host's recent log lines")
    .argument("[path]", "only of this service; or with /** of a subtree")
    .option("-f, --follow", "go on with new lines, until the host closes")
    .option("-n, --lines <n>", "only the last so many")
    .option("--cid <cid>", "only of this message, and those that it caused")
    .addOption(new Option("--level <level>", "only of this level and above").choices(LOG_LEVELS))
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(logs);
}

async function logs(service: string | undefined, flags: LogQuery & DataFlag & JsonFlag): Promise<void> {
  const { follow, lines, cid, level } = flags;
  const stream = await (await connect(flags)).logs({ service, follow, lines, cid, level });
  for await (const entry of paced(stream, flags.json)) printResult(flags, entry, formatLogEntry(entry));
}
