// The whole of `ringfence run`, with a warm cache.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { interleave, report } from "./measure.js";
import { ECHO } from "./setting.js";

const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

function timed(expected, ...parameters) {
  const start = performance.now();
  const printed = execFileSync(process.execPath, parameters, { encoding: "utf8" });
  assert.equal(printed.trim(), expected);
  return performance.now() - start;
}

const { ours, node } = await interleave(
  { ours: () => timed("hi", CLI, "run", ECHO, "echo", "hi"), node: () => timed("", "-e", "0") },
  15,
);
report({ work: "ringfence run, whole process", unit: "ms", ours, peer: "node -e 0", theirs: node, atMost: 6 });
