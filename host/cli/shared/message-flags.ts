// What `invoke`, `event` and `publish` have in common.

import type { Command } from "commander";
import type { CallOptions, ControlClient } from "../../admin/client.js";
import { BODY_HELP, type HeaderFlag, headerOption, readBody, readHeaders } from "./bodies.js";
import { connect } from "./connection.js";
import { type DataFlag, dataOption, type JsonFlag, jsonOption } from "./options.js";

export interface MessageFlags extends HeaderFlag, DataFlag, JsonFlag {
  readonly timeoutMs?: number;
}

export interface TypedMessage {
  readonly target: string;
  readonly command: string;
  readonly body: Uint8Array;
  readonly options: CallOptions;
}

export function defineVerb<Flags extends MessageFlags>(
  verb: Command,
  send: (host: ControlClient, message: TypedMessage, flags: Flags) => Promise<void>,
): Command {
  return verb
    .argument("<path>", "the target")
    .argument("<command>", "the command")
    .argument("[body]", BODY_HELP)
    .addOption(headerOption())
    .option("--timeout-ms <n>", "give up sooner than the target's own limit")
    .addOption(dataOption())
    .addOption(jsonOption())
    .action(async (target: string, command: string, typedBody: string | undefined, flags: Flags) => {
      const options = { headers: readHeaders(flags), timeoutMs: flags.timeoutMs };
      const host = await connect(flags);
      await send(host, { target, command, body: await readBody(typedBody), options }, flags);
    });
}
