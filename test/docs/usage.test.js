// Every command line that the manual shows or mentions goes through the CLI's own parser, with nothing run.

import { execFileSync } from "node:child_process";
import { Command } from "commander";
import { beforeAll, expect, test } from "vitest";
import { MAIN } from "../cli/support.js";
import { commandsOf, PAGES, read, samplesOf } from "./samples.js";

const WORD = /(?:'[^']*'|"[^"]*"|[^\s'"])+/g;
/** Text in code marks that only looks like a command line. */
const LABELS = ["ringfence app key 1"];
/** What prose may leave out, or ask for. */
const NO_MISTAKE = /^commander\.(missingArgument|missingMandatoryOptionValue|optionMissingArgument|help|version)/;

let commandFiles;
beforeAll(async () => {
  const help = execFileSync(process.execPath, [MAIN, "--help"], { encoding: "utf8" });
  const names = help.split("Commands:")[1].match(/(?<=^ {2})(?!help)\w+/gm);
  commandFiles = await Promise.all(names.map(async (name) => [name, await import(`../../dist/cli/${name}.js`)]));
});

/** What the CLI would say is wrong with `words`. */
function mistakeIn(words) {
  const silent = { writeOut: () => {}, writeErr: () => {} };
  const program = new Command().version("0").enablePositionalOptions().configureOutput(silent).exitOverride();
  for (const [name, { define }] of commandFiles) define(program.command(name));
  const disarm = (command) => command.action(() => {}).commands.forEach(disarm);
  program.commands.forEach(disarm);
  try {
    program.parse(words, { from: "user" });
  } catch (error) {
    return error;
  }
}

/** The arguments of each `ringfence` in a line of shell. */
function callsIn(line) {
  const words = line.match(WORD);
  const commands = [[]];
  for (const word of words) {
    if (word.startsWith("#")) break;
    if (/^(&&?|\|\|?|\d?>>?|<)$/.test(word)) commands.push([]);
    else commands.at(-1).push(word.replace(/^(['"])(.*)\1$/, "$2"));
  }
  return commands
    .map((command) => command.slice(command.findIndex((word) => !/^(npx$|\w+=)/.test(word))))
    .filter(([program]) => program === "ringfence")
    .map((command) => command.slice(1));
}

test.each([
  ["ringfence upp", "unknownCommand"],
  ["cd a && A=1 npx ringfence up --prot 1 & # b", "unknownOption"],
  ["ringfence topics browse /a --id 1", "unknownOption"],
  ["ringfence stop", "missingArgument"],
  ["ringfence invoke /a b c d", "excessArguments"],
])("a line such as %s would be caught", (line, code) => {
  expect(callsIn(line).map(mistakeIn)).toMatchObject([{ code: `commander.${code}` }]);
});

test.each(samplesOf("shell"))("the shell at $place parses, and so do its calls of the CLI", (sample) => {
  const lines = commandsOf(sample).map(({ line }) => line);
  execFileSync("bash", ["-n"], { input: lines.join("\n") });
  const mistakes = lines.flatMap(callsIn).map(mistakeIn);
  expect(mistakes.filter((mistake) => mistake && mistake.exitCode !== 0)).toEqual([]);
});

test("the commands and flags that the text mentions exist", () => {
  const names = commandFiles.map(([name]) => name).join("|");
  // A command with flags is often named without the program, as in `up --watch`.
  const mention = new RegExp(`(?<=\`)(?:(?:npx )?ringfence (?!<)|(?=(?:${names}) [^\`\n]*--))([^\`\n]+)\``, "g");
  const mentions = [...PAGES, "templates/project/README.md"].flatMap((page) =>
    [...read(page).matchAll(mention)]
      .filter(([, typed]) => !LABELS.includes(`ringfence ${typed}`))
      .map(([, typed]) => [page, typed, mistakeIn(callsIn(`ringfence ${typed.replace(/\[.*?\]/g, "")}`)[0])]),
  );
  expect(mentions.length).toBeGreaterThan(10);
  const wrong = mentions.filter(([, , mistake]) => mistake && !NO_MISTAKE.test(mistake.code));
  expect(wrong.map(([page, typed, { message }]) => `${page}: ${typed}: ${message}`)).toEqual([]);
});
