// `npm run soak`: ten minutes of everything at once, then 100,000 spawns and stops. Memory must stay flat.

import assert from "node:assert/strict";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createHost } from "../../dist/index.js";
import { BODY, median, report, SCALE } from "./measure.js";
import { ECHO } from "./setting.js";

const SOAK_MS = 600_000 * SCALE;
const ROUNDS = 100_000 * SCALE;
const LARGE = new Uint8Array(200_000);

const data = mkdtempSync(join(tmpdir(), "ringfence-soak-"));
const host = await createHost({ workers: 2, data, port: 0, log: false });
await host.load({
  caller: { module: ECHO, contacts: ["/callee"] },
  callee: { module: ECHO, replicas: 4 },
  spinner: { module: ECHO, limits: { cpuMs: 20 } },
  script: {
    target: "/services/scripting",
    script: 'on("echo", async (m) => (await broker.invoke("/callee", "echo", m.text())).text())',
    contacts: ["/callee"],
  },
  clock: { target: "/services/timer", millis: 5, echo: "/sink" },
  channel: { target: "/services/http", route: "/echo", echo: "/callee", invoke: "echo", format: "raw" },
});
host.listen("/sink", () => {});

let spawned = 0;
const spawnAndStop = async () => host.stop(await host.spawn({ module: ECHO, listen: `/brief${spawned++}` }));
const refused = (call) => call.then(assert.fail, ({ code }) => assert.ok(code));
const WORK = [
  () => host.invoke("/callee", "echo", BODY),
  () => host.invoke("/callee", "echo", LARGE),
  () => host.invoke("/caller", "invokes", 100),
  () => host.invoke("/caller", "events", 100),
  () => host.invoke("/script", "echo", "hi"),
  () =>
    host.invokeAsync("/callee", "echo", BODY, { callback: { target: "/sink", command: "done" } }).then(() => sleep(1)),
  () => host.publish("/callee", "echo", BODY),
  () => host.invoke("/services/kv", "increment", { key: "count" }),
  () => fetch(`${host.url}/echo`, { method: "POST", body: BODY }).then((response) => response.arrayBuffer()),
  () => refused(host.invoke("/spinner", "spin")).then(() => host.invoke("/spinner", "echo")),
  () => refused(host.invoke(`/nobody${spawned}`, "echo")).then(spawnAndStop),
];

/** Does all of `work` over and over until `progress` reaches 1, and compares late memory with early. */
async function flatness(name, work, progress) {
  const samples = [];
  const sampler = setInterval(() => samples.push([progress(), process.memoryUsage.rss() / 2 ** 20]), 200);
  const repeat = async (step) => {
    while (progress() < 1) await step();
  };
  await Promise.all(work.map(repeat));
  clearInterval(sampler);
  const tenth = (index) =>
    median(samples.filter(([at]) => Math.floor(at * 10) === index).map(([, megabytes]) => megabytes));
  console.log(
    `${name}, MB in each tenth: ${Array.from({ length: 10 }, (_, index) => Math.round(tenth(index))).join(" ")}`,
  );
  report({
    work: `${name}, last tenth`,
    unit: "MB",
    ours: [tenth(9)],
    peer: "third tenth",
    theirs: [tenth(2)],
    atMost: 1.1,
  });
}

const start = performance.now();
await flatness("mixed soak", WORK, () => (performance.now() - start) / SOAK_MS);
const before = spawned;
await flatness("spawn and stop", [spawnAndStop, spawnAndStop], () => (spawned - before) / ROUNDS);

await host.close();
rmSync(data, { recursive: true });
