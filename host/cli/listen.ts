import type { Command } from "commander";
import type { HeardMessage } from "../admin/client.js";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import { printable } from "../protocol/text.js";
import { bodyAsJson, bodyAsText } from "./shared/bodies.js";
import { connect, paced } from "./shared/connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./shared/options.js";
import { note, outputClosed, print, printJson } from "./shared/output.js";

interface Flags extends DataFlag, JsonFlag {
  readonly count?: string;
}

export function define(command: Command): void {
  command
    .description("print the messages that are sent to a path, one a line")
    .argument("<path>", "the path to listen on")
    .option("-n, --count <n>", "exit after so many")
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(listen);
}

async function listen(path: string, flags: Flags): Promise<void> {
  const typed = new Fields({ "--count": flags.count }, ["--count"]);
  const count = typed.number("--count", { min: 1, max: 1e15 });
  const stream = await (await connect(flags)).listen(path, { count });
  let heard = 0;
  note(flags.json ? JSON.stringify({ listening: path }) : `listening on ${path}`);
  for await (const { body, ...message } of paced(stream, flags.json)) {
    if (flags.json) printJson({ ...message, ...bodyAsJson(body) });
    else print(lineFor(message, body));
    heard++;
  }
  if (count !== undefined && heard < count && !outputClosed.aborted) {
    throw new RingfenceError("stopped", `the host closed after ${heard} of the ${count} messages`);
  }
}

/** Line breaks are escaped too, so that a body cannot pass for another message. */
function lineFor({ time, sender, cid, command }: Omit<HeardMessage, "body">, body: Uint8Array): string {
  return printable(`${new Date(time).toISOString()} ${sender} [${cid}] ${command} ${bodyAsText(body)}`).trimEnd();
}
