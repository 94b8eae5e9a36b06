// Ringfence as its users get it. These tests need git, and npm with its registry.

import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, test } from "vitest";
import { launch } from "../cli/support.js";
import { tempFolder } from "../support/host.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const FIXTURES = fileURLToPath(new URL("project", import.meta.url));
const TSC = join(ROOT, "node_modules/.bin/tsc");
const INSTALL = ["install", "--no-audit", "--no-fund", "--prefer-offline"];
const SLOW = { timeout: 900_000 };

/** The working tree as a fresh repository. Packing builds, and other tests are using the checkout's own build. */
let clone;
beforeAll(() => {
  clone = mkdtempSync(join(tmpdir(), "ringfence-"));
  const wanted = readdirSync(ROOT).filter((name) => !/^(node_modules|dist|test|\.git|\.ringfence)$/.test(name));
  for (const name of wanted) cpSync(join(ROOT, name), join(clone, name), { recursive: true });
  const git = (...words) =>
    execFileSync("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...words], { cwd: clone });
  git("init", "-q");
  git("add", ".");
  git("commit", "-qm", "Copy the working tree", "--no-gpg-sign");
  symlinkSync(join(ROOT, "node_modules"), join(clone, "node_modules"));
});
afterAll(() => rmSync(clone, { recursive: true, force: true }));

async function succeed(cwd, program, ...words) {
  const { code, stdout, stderr } = await launch(program, words, { cwd }).ended;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

/** Installs `source` into a project outside the checkout, and uses it there. Returns that project's folder. */
async function installAndUse(source) {
  const project = tempFolder({ "package.json": '{ "private": true, "type": "module" }' });
  cpSync(FIXTURES, project, { recursive: true });
  await succeed(project, "npm", ...INSTALL, source);
  expect(existsSync(join(project, "node_modules/typescript"))).toBe(false);
  expect(await succeed(project, "node_modules/.bin/ringfence", "run", "greeter.ts", "greet", "Ada")).toBe("Hello Ada!");
  const types = ["--types", "node", "--typeRoots", join(ROOT, "node_modules/@types")];
  await succeed(project, TSC, "embed.ts", "--strict", "--module", "nodenext", "--target", "es2022", ...types);
  expect(await succeed(project, process.execPath, "embed.js")).toBe("Hello Ada!\nunknown-command\nHello Grace!\n");
  return project;
}

test("from a tarball, it runs, has its types, and makes a project that works", SLOW, async () => {
  await succeed(clone, "npm", "pack");
  const tarball = readdirSync(clone).find((name) => name.endsWith(".tgz"));
  const project = await installAndUse(join(clone, tarball));

  const app = join(tempFolder(), "My App");
  await succeed(project, "node_modules/.bin/ringfence", "new", app);
  rmSync(project, { recursive: true });
  expect(JSON.parse(readFileSync(join(app, "package.json"), "utf8")).name).toBe("my-app");
  expect(existsSync(join(app, ".gitignore"))).toBe(true);
  await succeed(app, "npm", "test");
  await succeed(app, "npm", "run", "build");
  const up = launch("node_modules/.bin/ringfence", ["up", "app.json5"], { cwd: app });
  await up.until("stdout", "Ringfence is up");
  expect(await succeed(app, "npx", "--no", "ringfence", "invoke", "/greeter", "greet", "Ada")).toBe("Hello Ada!");

  const lines = [
    'import { invoke, JSON, spawn } from "ringfence/guest-sdk";',
    '@json class Order { @alias("c") cents: i32 = 0; tip: JSON.Box<u8> | null = new JSON.Box<u8>(1); }',
    'spawn({ module: "child.ts", limits: { cpuMs: 5 } });',
    'JSON.stringify(invoke("/a", "b", new Order(), { timeoutMs: 5 }).json<Order>().cents.toString());',
    'spawn({ modul: "child.ts" });',
    "JSON.parse<Order>(5);",
  ];
  writeFileSync(join(app, "services/typed.ts"), lines.join("\n"));
  const { stdout } = await launch(TSC, ["-p", "services"], { cwd: app }).ended;
  const marked = stdout.split("\n").filter((line) => /^\S/.test(line));
  expect(marked).toEqual([
    expect.stringMatching(/^services\/typed\.ts\(5,.*'modul'/),
    expect.stringMatching(/^services\/typed\.ts\(6,.*'string'/),
  ]);
});

test("from a git URL, it runs and has its types", SLOW, async () => {
  await installAndUse(`git+${pathToFileURL(clone)}`);
});
