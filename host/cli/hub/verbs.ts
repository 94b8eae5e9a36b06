// What may follow `hub`.

import { basename } from "node:path";
import { Command, CommanderError } from "commander";
import { RingfenceError } from "../../protocol/errors.js";
import { WASM_PATH } from "../../protocol/path.js";
import { nearest, quote, shorten } from "../../protocol/text.js";
import { formatTable } from "../shared/output.js";
import { withProgress } from "../shared/progress.js";
import { addSpecOptions, pathFor, readSpec, spawnerOf } from "../shared/spec-flags.js";
import type { Session } from "./session.js";
import { nameOf, pathOf } from "./words.js";

const MAX_COMMANDS_LENGTH = 120;

interface Verb {
  readonly usage: string;
  readonly help: string;
  /** The fewest and the most words that may follow. */
  readonly words: readonly [number, number];
  act(session: Session, ...words: string[]): Promise<string | undefined> | string | undefined;
}

export const VERBS: Readonly<Record<string, Verb>> = {
  run: {
    usage: '"file" [as "Name"] [flags]',
    help: "start a service and switch to it; it takes the spec flags of ringfence spawn",
    words: [1, Number.POSITIVE_INFINITY],
    act: run,
  },
  services: { usage: "", help: "list the services and their commands", words: [0, 0], act: list },
  switch: { usage: '"Name"', help: "send commands to that service", words: [1, 1], act: switchTo },
  stop: { usage: '["Name"]', help: "stop that service, or the current one", words: [0, 1], act: stop },
  reload: { usage: '["Name"]', help: "rebuild that service, or the current one", words: [0, 1], act: reload },
  hot: { usage: "on|off", help: "reload services when their files change", words: [1, 1], act: setHot },
  help: { usage: "", help: "show this", words: [0, 0], act: help },
  exit: { usage: "", help: "leave, as Ctrl-D does", words: [0, 0], act: (session) => void session.end() },
};

export async function runVerb(session: Session, [typed = "help", ...words]: string[]): Promise<string | undefined> {
  const name = typed === "quit" ? "exit" : typed;
  if (!Object.hasOwn(VERBS, name)) {
    const guess = nearest(name, Object.keys(VERBS));
    const fix = guess ? `did you mean "${guess}"?` : "see hub help";
    throw new RingfenceError("invalid", `the hub has no command ${quote(name)}; ${fix}`);
  }
  const [fewest, most] = VERBS[name].words;
  if (words.length < fewest || words.length > most) throw misuse(name);
  return VERBS[name].act(session, ...words);
}

async function run(session: Session, ...words: string[]): Promise<string> {
  const parser = addSpecOptions(new Command())
    .argument("[words...]")
    .helpOption(false)
    .configureOutput({ outputError: () => {} })
    .exitOverride();
  try {
    parser.parse(words, { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    throw new RingfenceError("invalid", error.message.replace(/^error: /, "").replace("\n", " "));
  }
  const [file, as, name] = parser.args;
  if (parser.args.length !== 1 && (parser.args.length !== 3 || as !== "as")) throw misuse("run");
  const spec = await readSpec(file, parser.opts(), name === undefined ? pathFor(file) : pathOf(name));
  session.current = (await withProgress(basename(file), session.host.invoke(spawnerOf(spec), "spawn", spec))).text();
  return `${nameOf(session.current)} is running`;
}

async function list(session: Session): Promise<string> {
  const rows = (await session.services()).map(({ path, kind, state, commands }) => [
    `${path === session.current ? "*" : " "} ${nameOf(path)}`,
    kind,
    state,
    shorten(commands.join(", "), MAX_COMMANDS_LENGTH),
  ]);
  return formatTable(rows) || 'no services yet; start one with hub run "file.ts"';
}

async function switchTo(session: Session, name: string): Promise<undefined> {
  const names = (await session.services()).map(({ path }) => nameOf(path));
  const wanted = nameOf(pathOf(name));
  if (!names.includes(wanted)) {
    const guess = nearest(wanted, names);
    const fix = guess ? `did you mean "${guess}"?` : "see hub services";
    throw new RingfenceError("not-found", `no service is called ${quote(name)}; ${fix}`);
  }
  session.current = pathOf(name);
}

async function stop(session: Session, name = session.requireCurrent()): Promise<string> {
  await session.host.invoke(WASM_PATH, "stop", { path: pathOf(name) });
  // The current service may have been among its descendants.
  if (!(await session.services()).some(({ path }) => path === session.current)) session.current = null;
  return `${nameOf(pathOf(name))} has stopped`;
}

async function reload(session: Session, name = session.requireCurrent()): Promise<string> {
  await withProgress(name, session.host.invoke(WASM_PATH, "reload", { path: pathOf(name) }));
  return `${nameOf(pathOf(name))} is reloaded`;
}

async function setHot(session: Session, word: string): Promise<string> {
  if (word !== "on" && word !== "off") throw misuse("hot");
  await session.host.invoke(WASM_PATH, "watch", { on: word === "on" });
  return `hot reload is ${word}`;
}

function help(): string {
  return formatTable([
    ["command [argument]", "call the current service; the rest of the line is the body"],
    ...Object.entries(VERBS).map(([name, verb]) => [`hub ${name} ${verb.usage}`, verb.help]),
  ]);
}

function misuse(name: string): RingfenceError {
  return new RingfenceError("invalid", `write it as: hub ${name} ${VERBS[name].usage}`.trimEnd());
}
