import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import { tempFolder } from "../support/host.js";

export const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
export const GUESTS = fileURLToPath(new URL("guests", import.meta.url));
export const TOOL = join(GUESTS, "tool.ts");

/** The compiler's optimizer never finishes with this, so a test can act while it is being built. */
export const ENDLESS_BUILD = `export * from "ringfence/guest-sdk/exports";
function f(n: i32): i32 { return f(n + 1) + f(n + 2); }
f(0);`;

/** Starts a program, and gathers what it writes. `ended` resolves to that, with `code` and `signal`. */
export function launch(program, words, { cwd, env, input } = {}) {
  // Test files compile side by side, often on a busy machine.
  const child = spawn(program, words, { cwd, env: { ...process.env, RINGFENCE_COMPILE_MS: "150000", ...env } });
  const [out, err] = [[], []];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => err.push(chunk));
  child.stdin.on("error", () => {});
  if (input !== null) child.stdin.end(input);
  const seen = () => {
    const bytes = Buffer.concat(out);
    return { bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() };
  };
  const ended = once(child, "close").then(([code, signal]) => ({ code, signal, ...seen() }));
  /** Waits until what it has written to `stream` matches. */
  const until = async (stream, pattern) => {
    const matches = () =>
      typeof pattern === "string" ? seen()[stream].includes(pattern) : pattern.test(seen()[stream]);
    let isOver = false;
    ended.then(() => (isOver = true));
    await expect.poll(() => isOver || matches(), { timeout: 170_000 }).toBe(true);
    expect(seen()[stream], seen().stderr).toMatch(pattern);
  };
  onTestFinished(() => {
    child.kill("SIGKILL");
    return ended;
  });
  return { child, seen, ended, until };
}

/** Starts the CLI. With `input: null` its standard input stays open. */
export function start(words, options) {
  return launch(process.execPath, [MAIN, ...words], options);
}

/** Runs the CLI to its end: `{ code, stdout, stderr, bytes }`. */
export function ringfence(words, options) {
  return start(words, options).ended;
}

/** As `ringfence`, but it must succeed, and this resolves to its standard output. */
export async function output(words, options) {
  const { code, stdout, stderr } = await ringfence(words, options);
  expect(code, stderr).toBe(0);
  return stdout;
}

/** A host that lasts for the current test. Its `ringfence`, `output` and `start` act on it, from another folder. */
export async function startUp(words = [], { data = join(tempFolder(), "data"), cwd = tempFolder(), env } = {}) {
  const up = start(["up", "--json", "--port", "0", "--workers", "1", "--data", data, ...words], { cwd, env });
  await up.until("stdout", "\n");
  const on = (run) => (given, options) => run(given, { cwd: GUESTS, env: { RINGFENCE_DATA: data }, ...options });
  return { ...up, ...JSON.parse(up.seen().stdout), ringfence: on(ringfence), output: on(output), start: on(start) };
}

/** Starts the CLI on a pseudo-terminal, which Python makes. What it shows is its `stdout`. */
export function startOnTerminal(words, options) {
  const bridge = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
  const env = { TERM: "xterm", ...options?.env };
  return launch("python3", ["-c", bridge, process.execPath, MAIN, ...words], { input: null, ...options, env });
}

export function jsonLines(text) {
  return text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}
