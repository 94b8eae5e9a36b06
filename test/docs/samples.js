// The fenced blocks of the README and the docs. Each has a kind, which decides how it is tested.
// A block whose first line is a comment such as `// greeter.ts` is that file, for the rest of its page.

import { mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempFolder } from "../support/host.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const PAGES = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

export const read = (page) => readFileSync(join(ROOT, page), "utf8");

/** A block's kind is the first whose language and text it has. */
const KINDS = [
  ["guest", /^ts$/, /guest-sdk\/exports/],
  ["test", /^js$/, /from "vitest"/],
  ["program", /^js$/, /from "ringfence"/],
  ["manifest", /^js(on5)?$/, /^(\/\/.*\n)?\{\s.*\b(module|target):/s],
  ["fragment", /^js$/, /\b(createHost\(|host\.\w)/],
  ["script", /^js$/, /\b(on\(|broker\.\w)/],
  ["section", /^json$/, /"version".*"commands"/s],
  ["json", /^json$/, /./],
  ["shell", /^(sh|console)$/, /./],
  ["hub", /^text$/, /^hub> /],
  // Output, diagrams and other programs' settings.
  ["prose", /^(text|yaml|promql|conf|)$/, /./],
];

export const SAMPLES = PAGES.flatMap((page) =>
  [...read(page).matchAll(/^ *```(.*)\n([\s\S]*?)^ *```/gm)].map(({ 1: language, 2: code, index, input }) => ({
    page,
    place: `${page}:${input.slice(0, index).split("\n").length}`,
    language,
    code,
    kind: KINDS.find(([, languages, text]) => languages.test(language) && text.test(code))?.[0],
    file: /^\/\/ ([\w./-]+\.\w+)\n/.exec(code)?.[1],
  })),
);

/** The samples of one kind, on `page` if it is given. Throws if there is none, so that no test passes idly. */
export function samplesOf(kind, page) {
  const found = SAMPLES.filter((sample) => sample.kind === kind && (page ?? sample.page) === sample.page);
  if (found.length === 0) throw new Error(`${page ?? "the manual"} has no sample of the kind ${kind}`);
  return found;
}

/** A project with Ringfence and vitest installed, the files that the README and `page` name, and `files`. */
export function projectFor(page, files = {}) {
  const named = SAMPLES.filter((sample) => sample.file && [page, "README.md"].includes(sample.page));
  const folder = tempFolder({ ...Object.fromEntries(named.map(({ file, code }) => [file, code])), ...files });
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(ROOT, join(folder, "node_modules/ringfence"));
  symlinkSync(join(ROOT, "node_modules/vitest"), join(folder, "node_modules/vitest"));
  return folder;
}

/** A shell sample's commands, each with the lines that a `console` block shows it printing. */
export function commandsOf({ language, code }) {
  const text = code.replaceAll("\\\n", "");
  const steps = language === "console" ? text.split(/^\$ /m) : text.split("\n");
  return steps
    .filter((step) => !/^\s*(#|$)/.test(step))
    .map((step) => step.trimEnd().split("\n"))
    .map(([line, ...shown]) => ({ line, shown }));
}
