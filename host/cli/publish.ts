import type { Command } from "commander";
import type { ControlClient } from "../admin/client.js";
import type { Delivery } from "../protocol/publish.js";
import { defineVerb, type MessageFlags, type TypedMessage } from "./shared/message-flags.js";
import { printResult } from "./shared/output.js";

export function define(command: Command): void {
  defineVerb(command, publish)
    .description("store a message for at-least-once delivery, and print its id")
    .option("--priority <0-9>", "higher goes first")
    .option("--delay-ms <n>", "do not deliver it sooner")
    .option("--expires-ms <n>", "do not deliver it later")
    .option("--idempotency-key <key>", "publishing again under the same key stores nothing");
}

async function publish(host: ControlClient, message: TypedMessage, flags: MessageFlags & Delivery): Promise<void> {
  const { priority, delayMs, expiresMs, idempotencyKey } = flags;
  const options = { ...message.options, priority, delayMs, expiresMs, idempotencyKey };
  const id = await host.publish(message.target, message.command, message.body, options);
  printResult(flags, { id }, id);
}
