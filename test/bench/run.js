// `npm run bench [-- name ...]`: each benchmark in a process of its own, then one table of them all.

import { fork } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { parseArgs } from "node:util";
import { chart } from "./chart.js";
import { figure } from "./measure.js";

const ALL = ["calls", "guests", "neighbours", "density", "compute", "cli", "http", "publish", "cluster"];

const { values, positionals } = parseArgs({ allowPositionals: true, options: { chart: { type: "string" } } });
const unknown = positionals.find((name) => !ALL.includes(name));
if (unknown) throw new Error(`there is no benchmark "${unknown}"; choose among ${ALL.join(", ")}`);

const rows = [];
for (const name of positionals.length > 0 ? positionals : ALL) {
  console.log(`\n# ${name}`);
  const child = fork(new URL(`${name}.js`, import.meta.url));
  child.on("message", (row) => rows.push(row));
  const [code] = await once(child, "exit");
  if (code !== 0) process.exitCode = 1;
}

console.log(`\n${cpus()[0].model}, ${availableParallelism()} cores, Node ${process.versions.node}\n`);
console.log("| work | Ringfence | beside | ratio | spread | target |\n| --- | --- | --- | --- | --- | --- |");
for (const { work, unit, ours, peer, theirs, result, low, high, atLeast, atMost, met } of rows) {
  const target =
    met === undefined ? "" : `${atLeast === undefined ? `≤ ${atMost}` : `≥ ${atLeast}`}: ${met ? "met" : "**missed**"}`;
  const beside = peer ? [`${peer}: ${figure(theirs)}`, `${figure(result)}x`] : ["", ""];
  console.log(
    `| ${[work, `${figure(ours)} ${unit}`, ...beside, `${figure(low)} to ${figure(high)}`, target].join(" | ")} |`,
  );
}
if (values.chart) writeFileSync(values.chart, chart(rows));
