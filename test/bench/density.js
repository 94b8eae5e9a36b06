// What a service costs to start and to keep.

import { setTimeout as sleep } from "node:timers/promises";
import { BODY, interleave, rate, report, SCALE } from "./measure.js";
import { extismInWorker } from "./peers/extism.js";
import { ECHO, echoHost } from "./setting.js";

const ROUNDS = 4;
const SERVICES = Math.ceil((10_000 * SCALE) / (ROUNDS + 1));
const PLUGINS = 8;

const [crowded, sparse] = [await echoHost(1), await echoHost(1)];
for (let index = 1; index < 10; index++) await sparse.spawn({ module: ECHO, listen: `/idle${index}` });

/** Makes `count` things one after another, each called once. Returns what one cost. */
async function costOf(count, make) {
  const [before, start] = [process.memoryUsage.rss(), performance.now()];
  for (let made = 0; made < count; made++) await make();
  const ms = (performance.now() - start) / count;
  await sleep(200);
  return { ms, kilobytes: (process.memoryUsage.rss() - before) / 1024 / count };
}

let spawned = 0;
const plugins = [];
const costs = await interleave(
  {
    ours: () =>
      costOf(SERVICES, async () =>
        crowded.invoke(await crowded.spawn({ module: ECHO, listen: `/idle${spawned++}` }), "echo", BODY),
      ),
    extism: () =>
      costOf(PLUGINS, async () => {
        plugins.push(await extismInWorker());
        await plugins.at(-1).call("echo", BODY);
      }),
  },
  ROUNDS,
);
await Promise.all(plugins.map((plugin) => plugin.close()));
const row = (key) => ({
  ours: costs.ours.map((cost) => cost[key]),
  peer: "Extism in a worker",
  theirs: costs.extism.map((cost) => cost[key]),
  atMost: 0.02,
});
report({ work: "a cached spawn and its first call", unit: "ms", ...row("ms") });
report({ work: "an idle service's memory", unit: "KB", ...row("kilobytes") });

const rates = await interleave({
  crowded: () => rate(() => crowded.invoke("/echo", "echo", BODY), 64),
  sparse: () => rate(() => sparse.invoke("/echo", "echo", BODY), 64),
});
report({
  work: `invokes beside ${spawned.toLocaleString("en-US")} idle services`,
  unit: "calls/s",
  ours: rates.crowded,
  peer: "with 10",
  theirs: rates.sparse,
  atLeast: 0.9,
});

await Promise.all([crowded.close(), sparse.close()]);
