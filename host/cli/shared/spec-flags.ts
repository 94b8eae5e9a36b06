// A service's spec, as `spawn` and `run` take it. The host checks the values.

import { dirname, resolve } from "node:path";
import type { Command } from "commander";
import type { Spec } from "../../embedding/specs.js";
import { RingfenceError } from "../../protocol/errors.js";
import { isRecord } from "../../protocol/fields.js";
import { DEFAULT_LIMITS, LIMIT_NAMES, type Limits } from "../../protocol/limits.js";
import { WASM_PATH } from "../../protocol/path.js";
import { quote } from "../../protocol/text.js";
import { readJson } from "./json-flag.js";
import { repeated } from "./options.js";

export interface SpecFlags extends Partial<Record<keyof Limits, string>> {
  readonly listen?: string;
  readonly contacts?: readonly string[];
  readonly listens?: readonly string[];
  readonly config?: string;
  readonly replicas?: string;
  readonly spec?: string;
}

const LIMIT_HELP: Readonly<Record<keyof Limits, string>> = {
  cpuMs: "running time per message",
  timeoutMs: "wall time per message",
  memoryMb: "memory per instance",
  messageMb: "the size of one message or reply",
  mailbox: "waiting messages",
  storageMb: "its keys and durable messages",
  children: "its descendants, timers included",
};

export function addSpecOptions(command: Command): Command {
  command
    .option("--listen <path>", "the path to mount it at")
    .option("--contacts <paths>", "paths that it may send to; /path=file also launches that contact", repeated)
    .option("--listens <paths>", "paths that it may listen on", repeated)
    .option("--config <json>", "JSON that it can read, or @file")
    .option("--replicas <n>", "the most instances at once (default: 1)")
    .option("--spec <json>", "any keys of a spec, or @file; the other flags override them")
    .optionsGroup("Limits:");
  for (const name of LIMIT_NAMES) {
    const flag = name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
    command.option(`--${flag} <n>`, `${LIMIT_HELP[name]} (default: ${DEFAULT_LIMITS[name]})`);
  }
  return command.optionsGroup("Options:");
}

/** A file as a spec names it. The name is absolute, since the host may run in another folder. */
export function sourceOf(file: string): { module: string } | { script: string } {
  return /\.[cm]?js$/.test(file) ? { script: resolve(file) } : { module: resolve(file) };
}

/** The built-in that spawns `spec`. */
export function spawnerOf(spec: Spec): string {
  return "script" in spec ? "/services/scripting" : WASM_PATH;
}

export async function readSpec(file: string, flags: SpecFlags, defaultPath?: string): Promise<Spec> {
  const base = flags.spec === undefined ? {} : await readSpecFlag(flags.spec);
  const listen = flags.listen ?? base.listen ?? defaultPath;
  if (listen === undefined) throw new RingfenceError("invalid", "--listen is required, as in --listen /greeter");
  const limits = Object.fromEntries(LIMIT_NAMES.filter((name) => name in flags).map((name) => [name, flags[name]]));
  const baseLimits = base.limits ?? {};
  return {
    ...base,
    ...sourceOf(file),
    listen,
    contacts: flags.contacts ? listOf(flags.contacts).map(contactOf) : base.contacts,
    listens: flags.listens ? listOf(flags.listens) : base.listens,
    config: flags.config === undefined ? base.config : await readJson("--config", flags.config),
    replicas: flags.replicas ?? base.replicas,
    limits: isRecord(baseLimits) ? { ...baseLimits, ...limits } : baseLimits,
  } as Spec;
}

async function readSpecFlag(typed: string): Promise<Record<string, unknown>> {
  const given = await readJson("--spec", typed);
  if (!isRecord(given)) throw new RingfenceError("invalid", `--spec: expected an object, got ${quote(given)}`);
  const { withFilesIn } = await import("../../admin/spec-files.js");
  return withFilesIn(typed.startsWith("@") ? dirname(typed.slice(1)) : ".", given);
}

/** A flag may be repeated, or hold several items with commas between. */
function listOf(typed: readonly string[]): string[] {
  return typed.flatMap((each) => each.split(",").map((item) => item.trim())).filter((item) => item !== "");
}

function contactOf(typed: string): unknown {
  const at = typed.indexOf("=");
  return at < 0 ? typed : { path: typed.slice(0, at), ...sourceOf(typed.slice(at + 1)) };
}

/** Where a file is mounted if nobody says: `greeter.ts` at `/greeter`. */
export function pathFor(file: string): string {
  const name = file.replace(/^.*[\\/]|\.[^.\\/]*$/g, "").replace(/[^A-Za-z0-9_-]+/g, "-");
  return /^(-?|host|services?)$/.test(name) ? "/main" : `/${name.slice(0, 64)}`;
}
