// A 64-byte JSON echo under wrk, at 64 connections: a channel and its guest, beside workerd running a
// Wasm echo, and bare node:http with no guest at all.

import { execFile, fork, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { interleave, report, SCALE } from "./measure.js";

const BODY = JSON.stringify({ text: "x".repeat(53) });
const SECONDS = Math.max(1, Math.round(2 * SCALE));
const WORKERD_CONFIG = `
  using Workerd = import "/workerd/workerd.capnp";
  const config :Workerd.Config = (
    services = [(name = "echo", worker = (
      modules = [(name = "worker.js", esModule = embed "worker.js"), (name = "echo.wasm", wasm = embed "echo.wasm")],
      compatibilityDate = "2025-01-01",
    ))],
    sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "echo")],
  );`;

const run = promisify(execFile);
const require = createRequire(import.meta.url);
const own = (name) => fileURLToPath(new URL(`http/${name}`, import.meta.url));
const folder = mkdtempSync(join(tmpdir(), "ringfence-bench-"));
const children = [];

/** What a server says once it is up, or an error if it ends first. */
async function firstWord(child, emitter, event) {
  children.push(child);
  const ended = once(child, "exit").then(([code]) => Promise.reject(new Error(`a server ended with ${code}`)));
  return (await Promise.race([once(emitter, event), ended]))[0];
}

function startNode(name) {
  const child = fork(own("servers.js"), [name, join(folder, "data")]);
  return firstWord(child, child, "message");
}

async function startWorkerd() {
  const asc = require.resolve("assemblyscript/bin/asc.js");
  await run(process.execPath, [asc, own("bare-echo.ts"), "-O3", "--runtime", "stub", "-o", join(folder, "echo.wasm")]);
  copyFileSync(own("worker.js"), join(folder, "worker.js"));
  writeFileSync(join(folder, "config.capnp"), WORKERD_CONFIG);
  const flags = ["serve", join(folder, "config.capnp"), "--control-fd=3"];
  const child = spawn(require("workerd").default, flags, { stdio: ["ignore", "inherit", "inherit", "pipe"] });
  return `http://127.0.0.1:${JSON.parse(await firstWord(child, child.stdio[3], "data")).port}`;
}

async function requestsPerSecond(url) {
  const echoed = await (await fetch(`${url}/echo`, { method: "POST", body: BODY })).text();
  if (echoed !== BODY) throw new Error(`${url} answered ${echoed}`);
  const { stdout } = await run("wrk", ["-t1", "-c64", `-d${SECONDS}s`, "-s", join(folder, "post.lua"), `${url}/echo`]);
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`some requests failed:\n${stdout}`);
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]);
}

try {
  const script = `wrk.method = "POST"\nwrk.body = [[${BODY}]]\nwrk.headers["Content-Type"] = "application/json"\n`;
  writeFileSync(join(folder, "post.lua"), script);
  const urls = { ours: await startNode("ringfence"), workerd: await startWorkerd(), bare: await startNode("bare") };
  const contenders = Object.entries(urls).map(([name, url]) => [name, () => requestsPerSecond(url)]);
  const { ours, workerd, bare } = await interleave(Object.fromEntries(contenders), SCALE < 1 ? 3 : 11);
  const row = { work: "HTTP echo, 64 connections", unit: "requests/s", ours };
  report({ ...row, peer: "workerd", theirs: workerd, atLeast: 1.4 });
  report({ ...row, peer: "bare node:http", theirs: bare });
} finally {
  for (const child of children) child.kill("SIGKILL");
  rmSync(folder, { recursive: true, force: true });
}
