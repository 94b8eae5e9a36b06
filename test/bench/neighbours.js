// What a spinning guest costs its neighbours, how exactly it is cut off, and what doing nothing costs.

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { BODY, interleave, quantile, report, SCALE } from "./measure.js";
import { echoHost } from "./setting.js";

const WORKERS = 2;
const forLong = { cpuMs: 600_000, timeoutMs: 600_000 };

const host = await echoHost(WORKERS, {
  "/spinner": { replicas: WORKERS, limits: forLong },
  "/neighbour": {},
  "/brief": { limits: { cpuMs: 20 } },
  "/long": { limits: { cpuMs: 200 } },
});

async function timed(call) {
  const start = performance.now();
  await call;
  return performance.now() - start;
}

async function overshoot(path, cpuMs) {
  await host.invoke(path, "echo");
  const cutOff = host.invoke(path, "spin").then(assert.fail, ({ code }) => assert.equal(code, "cpu-limit"));
  return Math.abs((await timed(cutOff)) - cpuMs);
}

const cuts = await interleave({ brief: () => overshoot("/brief", 20), long: () => overshoot("/long", 200) });
report({ work: "cut-off error at cpuMs 20", unit: "ms", ours: cuts.brief, atMost: 5 });
report({ work: "cut-off error at cpuMs 200", unit: "ms", ours: cuts.long, atMost: 20 });

// V8 shrinks each heap once, some ten seconds after the work ends. That is the top of the spread.
const { idle } = await interleave(
  {
    idle: async () => {
      const [before, start] = [process.cpuUsage(), performance.now()];
      await sleep(3000 * SCALE);
      const { user, system } = process.cpuUsage(before);
      return (user + system) / 10 / (performance.now() - start);
    },
  },
  11,
);
report({ work: "an idle host", unit: "% of a core", ours: idle, atMost: 1 });

for (let worker = 0; worker < WORKERS; worker++) await host.event("/spinner", "spin");
const { p99 } = await interleave({
  p99: async () => {
    const times = [];
    for (let call = 0; call < 500 * SCALE; call++) times.push(await timed(host.invoke("/neighbour", "echo", BODY)));
    return quantile(times, 0.99);
  },
});
const spinner = (await host.invoke("/services/wasm", "list")).json().find(({ path }) => path === "/spinner");
assert.deepEqual([spinner.instances, spinner.pending, spinner.workers.length], [WORKERS, WORKERS, WORKERS]);
report({ work: "a neighbour's p99, with a spinner on every worker", unit: "ms", ours: p99, atMost: 10 });

await host.close();
