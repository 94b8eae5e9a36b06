import type { Command } from "commander";
import type { ControlClient } from "../admin/client.js";
import { defineVerb, type MessageFlags, type TypedMessage } from "./shared/message-flags.js";
import { printResult } from "./shared/output.js";

export function define(command: Command): void {
  defineVerb(command, event).description("send to every listener on a path, and print how many there were");
}

async function event(host: ControlClient, message: TypedMessage, flags: MessageFlags): Promise<void> {
  const listeners = await host.event(message.target, message.command, message.body, message.options);
  printResult(flags, { listeners }, `${listeners} listener${listeners === 1 ? "" : "s"}`);
}
