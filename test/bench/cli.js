// A whole `ringfence run`, with a warm cache, beside a Node that does nothing.

import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { interleave, report, SCALE } from "./measure.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const GUEST = fileURLToPath(new URL("../cli/guests/tool.ts", import.meta.url));

// Reading extra certificates slows every start of Node, which would flatter the ratio.
const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env;

function timed(words, expected) {
  return () => {
    const start = performance.now();
    const printed = execFileSync(process.execPath, words, { env, encoding: "utf8" });
    if (printed !== expected) throw new Error(`expected "${expected}", got "${printed}"`);
    return performance.now() - start;
  };
}

const contenders = { ours: timed([MAIN, "run", GUEST, "greet", "Ada"], "Hello Ada!"), theirs: timed(["-e", "0"], "") };
const { ours, theirs } = await interleave(contenders, Math.ceil(21 * SCALE));
report({ work: "ringfence run, warm", unit: "ms", ours, peer: "node -e 0", theirs, atMost: 6 });
