import { type Command, Option } from "commander";
import type { ControlClient } from "../admin/client.js";
import { RingfenceError } from "../protocol/errors.js";
import type { Callback } from "../protocol/outcome.js";
import { printReply } from "./shared/bodies.js";
import { defineVerb, type MessageFlags, type TypedMessage } from "./shared/message-flags.js";
import { printResult } from "./shared/output.js";

interface Flags extends MessageFlags {
  readonly async?: boolean;
  readonly callback?: string;
}

export function define(command: Command): void {
  defineVerb(command, invoke)
    .description("call a service and print its reply")
    .option("--async", "print the call's cid at once, and do not wait")
    .addOption(
      new Option("--callback <path:command>", "as --async, and send the outcome there").implies({ async: true }),
    );
}

async function invoke(host: ControlClient, message: TypedMessage, flags: Flags): Promise<void> {
  const { target, command, body, options } = message;
  if (!flags.async) return printReply(flags, await host.invoke(target, command, body, options));
  const callback = flags.callback === undefined ? undefined : readCallback(flags.callback);
  const cid = await host.invokeAsync(target, command, body, { ...options, callback });
  printResult(flags, { cid }, cid);
}

function readCallback(typed: string): Callback {
  const [, target, command] = /^([^:]+):(.+)$/.exec(typed) ?? [];
  if (target !== undefined) return { target, command };
  throw new RingfenceError("invalid", "--callback: expected a path and a command, as in /results:done");
}
