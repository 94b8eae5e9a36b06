import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { readManifestFile } from "#host/manifest/manifest.js";
import { startHost, tempFolder } from "./support/host.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const PAGES = [
  "README.md",
  ...readdirSync(join(ROOT, "docs"))
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];

const read = (page) => readFileSync(join(ROOT, page), "utf8");

const SAMPLES = PAGES.flatMap((page) =>
  [...read(page).matchAll(/^```(\w+)\n(.*?)^```/gms)].map(({ 1: language, 2: code, index }) => {
    const line = read(page).slice(0, index).split("\n").length;
    return { page, place: `${page}:${line}`, language, code, file: /^\/\/ ([\w./-]+\.\w+)\n/.exec(code)?.[1] };
  }),
);

/** A project with Ringfence installed, and the files that the README and this sample's page name in a first-line comment. */
function projectFor({ page }, files) {
  const named = SAMPLES.filter((sample) => sample.file && [page, "README.md"].includes(sample.page));
  const folder = tempFolder({ ...Object.fromEntries(named.map(({ file, code }) => [file, code])), ...files });
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(ROOT, join(folder, "node_modules/ringfence"));
  return folder;
}

const guests = SAMPLES.filter(({ language, code }) => language === "ts" && code.includes("guest-sdk/exports"));
const programs = SAMPLES.filter(({ language, code }) => language === "js" && code.includes('from "ringfence"'));
const manifests = SAMPLES.filter(
  ({ language, code }) =>
    /^js(on5)?$/.test(language) && /^(\/\/.*\n)?\{\n/.test(code) && /\b(module|target):/.test(code),
);

test("the docs have samples of each kind", () => {
  expect(Math.min(guests.length, programs.length, manifests.length)).toBeGreaterThan(3);
});

test.each(guests)("the guest at $place compiles and loads", async (sample) => {
  const host = await startHost();
  const file = sample.file ?? "sample.ts";
  const module = join(projectFor(sample, { [file]: sample.code }), file);
  const { commands } = (await host.invoke("/services/wasm", "inspect", { module })).json();
  const written = [...sample.code.matchAll(/^on(?:<.*>)?\(\s*"([^"]+)"/gm)].map(([, command]) => command);
  expect(commands).toEqual(expect.arrayContaining(written));
});

test.each(programs)("the program at $place runs to its end", async (sample) => {
  const cwd = projectFor(sample, { "sample.mjs": sample.code });
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ["sample.mjs"], { cwd });
  expect(stderr).not.toMatch(/ (warn|error) /);
  if (sample.code.includes("console.log")) expect(stdout).not.toBe("");
});

test.each(manifests)("the manifest or entry at $place reads", ({ code }) => {
  const manifest = /^\{\s+target:/.test(code) ? `{ entry: ${code} }` : code;
  const names = [...code.matchAll(/\$\{(\w+)/g)].map(([, name]) => [name, "http://127.0.0.1"]);
  const { entries } = readManifestFile(
    join(tempFolder({ "app.json5": manifest }), "app.json5"),
    Object.fromEntries(names),
  );
  expect(entries.length).toBeGreaterThan(0);
});

test("every link leads to a file and a heading that exist, and the README lists every page", () => {
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = PAGES.flatMap((page) =>
    [
      ...read(page)
        .replace(/^```.*?^```/gms, "")
        .matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g),
    ]
      .filter(([, name, anchor]) => {
        const target = name ? join(dirname(page), name) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(read(target)).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
  expect(PAGES.slice(1).filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
});
