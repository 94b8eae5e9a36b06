import { fileURLToPath } from "node:url";
import createPlugin from "@extism/extism";
import asc from "assemblyscript/asc";

// The same echo as ours, written with Extism's AssemblyScript kit.
let module;
const { error, stderr } = await asc.main(
  [
    "peers/extism-echo.ts",
    "--baseDir",
    fileURLToPath(new URL("..", import.meta.url)),
    "-O3",
    "--use",
    "abort=",
    "-o",
    "echo.wasm",
  ],
  {
    writeFile: (_name, content) => {
      module = new WebAssembly.Module(content);
    },
  },
);
if (error) throw new Error(`the Extism plug-in does not compile: ${stderr}`);

/** A worker and a timeout are what it takes for Extism to stop a plug-in that spins. */
export function extismInWorker() {
  return createPlugin(module, { runInWorker: true, timeoutMs: 1000 });
}

export function extismInThread() {
  return createPlugin(module, { runInWorker: false });
}
