#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { RingfenceError } from "../protocol/errors.js";
import { reportFailure } from "./shared/output.js";

const [EXIT_FAILURE, EXIT_USAGE] = [1, 2];

/** Every command, in the order of the help. Only the one that was typed is loaded. */
const COMMANDS: Readonly<Record<string, () => Promise<{ define(command: Command): void }>>> = {
  new: () => import("./new.js"),
  build: () => import("./build.js"),
  inspect: () => import("./inspect.js"),
  run: () => import("./run.js"),
  up: () => import("./up.js"),
  spawn: () => import("./spawn.js"),
  stop: () => import("./stop.js"),
  reload: () => import("./reload.js"),
  ps: () => import("./ps.js"),
  logs: () => import("./logs.js"),
  listen: () => import("./listen.js"),
  invoke: () => import("./invoke.js"),
  event: () => import("./event.js"),
  publish: () => import("./publish.js"),
  topics: () => import("./topics.js"),
  migrate: () => import("./migrate.js"),
  repl: () => import("./repl.js"),
  openapi: () => import("./openapi.js"),
  docs: () => import("./docs.js"),
};

async function main(words: readonly string[]): Promise<void> {
  const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8"));
  const program = new Command("ringfence")
    .description("Runs untrusted WebAssembly component services.")
    .version(version)
    .enablePositionalOptions()
    .configureOutput({ outputError: () => {} })
    .exitOverride();
  const names = Object.hasOwn(COMMANDS, words[0]) ? [words[0]] : Object.keys(COMMANDS);
  const files = await Promise.all(names.map((name) => COMMANDS[name]()));
  for (const [index, file] of files.entries()) file.define(program.command(names[index]));
  await program.parseAsync(words, { from: "user" });
}

/** `--json` and `--data` belong to the commands, but people also type them first. */
function withCommandFirst(words: readonly string[]): string[] {
  let at = 0;
  while (/^--(json$|data$|data=)/.test(words[at] ?? "")) at += words[at] === "--data" ? 2 : 1;
  return at < words.length ? [words[at], ...words.slice(0, at), ...words.slice(at + 1)] : [...words];
}

/** Only `up` and `migrate` take a host's options, but for `--compile-ms`. */
async function inTermsOfFlags(thrown: unknown, command: string): Promise<unknown> {
  if (!(thrown instanceof RingfenceError)) return thrown;
  if (command !== "up" && command !== "migrate" && !thrown.message.startsWith("options.compileMs")) return thrown;
  thrown.message = (await import("./shared/host-flags.js")).namingFlags(thrown.message);
  return thrown;
}

async function fail(thrown: unknown, words: readonly string[]): Promise<void> {
  const json = words.slice(0, words.includes("--") ? words.indexOf("--") : undefined).includes("--json");
  if (!(thrown instanceof CommanderError)) {
    reportFailure(await inTermsOfFlags(thrown, words[0]), json);
    process.exitCode = EXIT_FAILURE;
  } else if (thrown.exitCode !== 0) {
    const help = Object.hasOwn(COMMANDS, words[0]) ? `ringfence ${words[0]} --help` : "ringfence --help";
    const what = thrown.message.replace(/^error: /, "").replace(/\.$/, "");
    const message = what.includes("\n") ? what.replace(/\n\(D(.*)\)$/, "; d$1") : `${what}; see ${help}`;
    if (thrown.code !== "commander.help") reportFailure(new RingfenceError("invalid", message), json);
    process.exitCode = EXIT_USAGE;
  }
}

const typed = withCommandFirst(process.argv.slice(2));
await main(typed).catch((thrown) => fail(thrown, typed));
