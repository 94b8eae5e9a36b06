import { MeteredMachine, PlainMachine, rewritten } from "../admission/machine.js";
import { compileKernels, KERNEL_IMPORTS, KERNELS } from "./kernels/kernels.js";
import { interleave, report, SCALE } from "./measure.js";

// What metering and pausing cost: each kernel rewritten, beside the same module as it came.
// The host is as a worker is: it reads the clock at every refuel, and pauses the guest each millisecond.

const TARGET = 1.5;
const GRANT = 50_000;
const SLICE_MS = 1;
const WARM_CALLS = Math.ceil(30 * SCALE);
const CALLS = Math.ceil(5 * SCALE);
const ROUNDS = 9;

function slicingHost() {
  let sliceEnd = 0;
  const shouldPause = () => {
    const now = performance.now();
    if (now < sliceEnd) return false;
    sliceEnd = now + SLICE_MS;
    return true;
  };
  return { fuel: () => GRANT, shouldPause };
}

/** Milliseconds a call, in CPU time, so that other work on the machine does not count. */
function time(machine, { name, size }, calls) {
  const before = process.cpuUsage();
  for (let call = 0; call < calls; call++) machine.call(name, size);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / calls;
}

function geometricMean(values) {
  return values.reduce((product, value) => product * value) ** (1 / values.length);
}

const core = await compileKernels();
const plain = new PlainMachine(core, KERNEL_IMPORTS);
const metered = new MeteredMachine(rewritten(core), slicingHost(), KERNEL_IMPORTS);
for (const machine of [plain, metered]) machine.call("_initialize");

const peer = "not rewritten";
const rows = [];
for (const kernel of KERNELS) {
  const { name, size, title } = kernel;
  if (plain.call(name, size) !== metered.call(name, size)) throw new Error(`${title}: the results differ`);
  // The engine optimizes hot code on other threads, whose time would count.
  for (const machine of [plain, metered]) time(machine, kernel, WARM_CALLS);
  const contenders = { ours: () => time(metered, kernel, CALLS), theirs: () => time(plain, kernel, CALLS) };
  const samples = await interleave(contenders, ROUNDS);
  report({ work: `compute, ${title}`, unit: "ms", peer, ...samples });
  rows.push(samples);
}
const means = (side) => rows[0][side].map((_, round) => geometricMean(rows.map((row) => row[side][round])));
report({
  work: "compute, geometric mean",
  unit: "ms",
  peer,
  ours: means("ours"),
  theirs: means("theirs"),
  atMost: TARGET,
});
