import { exec } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import type { Command } from "commander";
import { PACKAGE_FOLDER } from "../admission/package-files.js";
import { RingfenceError } from "../protocol/errors.js";
import { quote } from "../protocol/text.js";
import { type JsonFlag, jsonOption } from "./shared/options.js";
import { printResult } from "./shared/output.js";
import { withProgress } from "./shared/progress.js";

const REMOTE_SOURCE = /^(?:(?:git\+\w+|git|ssh|https?|github|gitlab|bitbucket):|git@)./;

interface Flags extends JsonFlag {
  readonly install: boolean;
  readonly ringfence?: string;
}

interface Package {
  readonly version: string;
  readonly files: readonly string[];
  readonly devDependencies: Readonly<Record<string, string>>;
  readonly scripts?: unknown;
}

export function define(command: Command): void {
  command
    .description("make a project with a service, a manifest and a test")
    .argument("<dir>", "a new or empty folder")
    .option("--ringfence <source>", "a git URL or a tarball to depend on (default: a copy of this one, in vendor/)")
    .option("--no-install", "do not run npm install")
    .addOption(jsonOption())
    .action(create);
}

async function create(typed: string, flags: Flags): Promise<void> {
  const folder = resolve(typed);
  writing(folder, () => checkEmpty(folder));
  const given = flags.ringfence === undefined ? null : sourceOf(flags.ringfence);
  const own: Package = JSON.parse(fs.readFileSync(join(PACKAGE_FOLDER, "package.json"), "utf8"));
  const staging = fs.mkdtempSync(join(tmpdir(), "ringfence-"));
  try {
    // First, so that a failure leaves no half of a project.
    const tarball = given === null ? await withProgress("the project", pack(own, staging)) : null;
    writing(folder, () => fs.cpSync(join(PACKAGE_FOLDER, "templates", "project"), folder, { recursive: true }));
    if (tarball) fs.cpSync(join(staging, tarball), join(folder, "vendor", tarball));
    // npm leaves a file of that name out of a package.
    fs.renameSync(join(folder, "gitignore"), join(folder, ".gitignore"));
    const source = given ?? `file:vendor/${tarball}`;
    fs.writeFileSync(join(folder, "package.json"), `${JSON.stringify(describe(folder, source, own), null, 2)}\n`);
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
  if (flags.install) {
    const fix = `the project is written, so run npm install in ${typed} once this is put right`;
    await withProgress("node_modules", npm("install --no-audit --no-fund", folder, fix));
  }
  const steps = [
    `cd ${/^[\w./-]+$/.test(typed) ? typed : JSON.stringify(typed)}`,
    ...(flags.install ? [] : ["npm install"]),
    "npm test",
    "npm start",
  ];
  printResult(flags, { folder, installed: flags.install }, [`Made ${folder}. Next:`, ...steps].join("\n  "));
}

function writing(folder: string, work: () => void): void {
  try {
    work();
  } catch (error) {
    if (error instanceof RingfenceError) throw error;
    const { code } = error as NodeJS.ErrnoException;
    throw new RingfenceError("invalid", `cannot make ${folder} (${code}); name a place in a writable folder`);
  }
}

function checkEmpty(folder: string): void {
  const stats = fs.statSync(folder, { throwIfNoEntry: false });
  if (!stats || (stats.isDirectory() && fs.readdirSync(folder).every((name) => name === ".git"))) return;
  throw new RingfenceError("invalid", `${folder} is there already, and is not an empty folder; choose a new name`);
}

/** A tarball of this very installation, less its scripts, which only a checkout can run. */
async function pack({ scripts: _, ...own }: Package, staging: string): Promise<string> {
  for (const name of [...own.files, "LICENSE"].filter((each) => fs.existsSync(join(PACKAGE_FOLDER, each)))) {
    fs.cpSync(join(PACKAGE_FOLDER, name), join(staging, name), { recursive: true });
  }
  fs.writeFileSync(join(staging, "package.json"), `${JSON.stringify(own, null, 2)}\n`);
  await npm("pack", staging, "name a git URL or a tarball with --ringfence");
  return `ringfence-${own.version}.tgz`;
}

/**
 * A file is named from the caller's folder, but npm would look for it from the project's. npm takes any other
 * word for a version on its registry, where a package of this name is someone else's.
 */
function sourceOf(typed: string): string {
  const file = typed.replace(/^file:/, "");
  if (fs.existsSync(file)) return `file:${resolve(file)}`;
  if (REMOTE_SOURCE.test(typed)) return typed;
  throw new RingfenceError(
    "invalid",
    `--ringfence: ${quote(typed)} is no file or URL; name a tarball, or a git URL such as git+https://example.com/ringfence.git`,
  );
}

function describe(folder: string, ringfence: string, { devDependencies }: Package): object {
  const name = basename(folder)
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/^-|-$/g, "");
  return {
    name: name === "" || name === "ringfence" ? "ringfence-app" : name.slice(0, 214),
    private: true,
    type: "module",
    scripts: {
      start: "ringfence up app.json5 --watch",
      build: "ringfence build services/greeter.ts -o build/greeter.wasm",
      test: "vitest run",
    },
    dependencies: { ringfence },
    devDependencies: { vitest: devDependencies.vitest },
  };
}

/** `words` are constants, so the shell, which finds `npm.cmd` on Windows, reads nothing that was typed. */
function npm(words: string, cwd: string, fix: string): Promise<void> {
  return new Promise((done, fail) => {
    exec(`npm ${words} --loglevel=error`, { cwd }, (error, _, complaint) => {
      if (error === null) return done();
      const why = complaint.trim().split("\n").slice(0, 4).join("\n") || error.message;
      fail(new RingfenceError("failed", `npm ${words.split(" ")[0]} did not succeed; ${fix}\n${why}`));
    });
  });
}
