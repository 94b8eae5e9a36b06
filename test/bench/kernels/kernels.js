import { fileURLToPath } from "node:url";
import { compile } from "../../../dist/admission/asc/compile.js";
import { ENVIRONMENT_INTERFACE } from "../../../dist/protocol/world.js";

/** Each kernel's export, with a size that runs for some milliseconds and one that runs for far less. */
export const KERNELS = [
  { name: "recursion", title: "recursion", size: 30, smallSize: 16 },
  { name: "byteLoop", title: "a tight byte loop", size: 1500, smallSize: 3 },
  { name: "division", title: "division", size: 120_000, smallSize: 1500 },
  { name: "mapsAndStrings", title: "maps and strings", size: 20_000, smallSize: 150 },
  { name: "json", title: "JSON", size: 2000, smallSize: 20 },
];

export const KERNEL_IMPORTS = {
  [ENVIRONMENT_INTERFACE]: {
    abort() {
      throw new Error("a kernel aborted");
    },
  },
};

/** The kernels as one core module, compiled as any guest is. Call its `_initialize` first. */
export async function compileKernels() {
  return (await compile(fileURLToPath(new URL(".", import.meta.url)), "index.ts")).core;
}
