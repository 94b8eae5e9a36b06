// From the embedder to a guest and back.

import assert from "node:assert/strict";
import { ServiceBroker } from "moleculer";
import { Piscina } from "piscina";
import { BODY, interleave, rate, report, SCALE } from "./measure.js";
import { bareRing } from "./peers/bare-ring.js";
import { extismInWorker } from "./peers/extism.js";
import { echoHost } from "./setting.js";

const LARGE = new Uint8Array(1 << 20).fill(120);
const filename = new URL("peers/echo-task.js", import.meta.url).href;

const host = await echoHost(1);
// With many in flight Piscina is faster if a thread may hold several tasks, so it is tried both ways.
const piscina = new Piscina({ filename, minThreads: 1, maxThreads: 1, recordTiming: false });
const batching = new Piscina({
  filename,
  minThreads: 1,
  maxThreads: 1,
  recordTiming: false,
  concurrentTasksPerWorker: 64,
});
const extism = await extismInWorker();
const ring = bareRing();
const moleculer = new ServiceBroker({ logger: false });
moleculer.createService({ name: "bench", actions: { echo: (context) => context.params } });
await moleculer.start();

const ours = (body) => () => host.invoke("/echo", "echo", body);
assert.deepEqual(new Uint8Array((await ours(BODY)()).bytes()), BODY);
assert.deepEqual(new Uint8Array((await extism.call("echo", BODY)).bytes()), BODY);

const samples = await interleave({
  many: () => rate(ours(BODY), 64),
  piscinaMany: () => rate(() => piscina.run(BODY), 64),
  batchingMany: () => rate(() => batching.run(BODY), 64),
  ringMany: () => ring.rate(64, 200 * SCALE),
  moleculerMany: () => rate(() => moleculer.call("bench.echo", BODY), 64),
  one: () => rate(ours(BODY), 1),
  piscinaOne: () => rate(() => piscina.run(BODY), 1),
  extismOne: () => rate(() => extism.call("echo", BODY), 1).finally(() => extism.reset()),
  ringOne: () => ring.rate(1, 200 * SCALE),
  moleculerOne: () => rate(() => moleculer.call("bench.echo", BODY), 1),
  large: () => rate(ours(LARGE), 1),
  piscinaLarge: () => rate(() => piscina.run(LARGE), 1),
});

const best = samples.piscinaMany.map((value, round) => Math.max(value, samples.batchingMany[round]));
const many = { work: "embedder to guest, 64 in flight", unit: "calls/s", ours: samples.many };
const one = { work: "embedder to guest, one in flight", unit: "calls/s", ours: samples.one };
report({ ...many, peer: "piscina.run", theirs: best, atLeast: 10 });
report({ ...many, peer: "a bare ring pair", theirs: samples.ringMany });
report({ ...many, peer: "Moleculer, local", theirs: samples.moleculerMany });
report({ ...one, peer: "piscina.run", theirs: samples.piscinaOne, atLeast: 6 });
report({ ...one, peer: "Extism in a worker", theirs: samples.extismOne, atLeast: 40 });
report({ ...one, peer: "a bare ring pair", theirs: samples.ringOne });
report({ ...one, peer: "Moleculer, local", theirs: samples.moleculerOne });
report({
  work: "1 MiB echo",
  unit: "calls/s",
  ours: samples.large,
  peer: "piscina.run",
  theirs: samples.piscinaLarge,
  atLeast: 1,
});

await Promise.all([
  host.close(),
  piscina.destroy(),
  batching.destroy(),
  extism.close(),
  ring.close(),
  moleculer.stop(),
]);
