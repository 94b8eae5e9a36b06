import { basename, dirname, resolve } from "node:path";
import { Option } from "commander";
import { Admission } from "../../admission/admission.js";
import { isInside } from "../../admission/files.js";
import type { Built } from "../../admission/jobs.js";
import { RingfenceError } from "../../protocol/errors.js";
import { readSettings } from "../../protocol/settings.js";
import { withProgress } from "./progress.js";
import { sourceOf } from "./spec-flags.js";

export interface CompileFlag {
  readonly compileMs?: number;
}

export function compileOption(): Option {
  return new Option("--compile-ms <n>", "how long compiling one module may take (default: 30000)")
    .env("RINGFENCE_COMPILE_MS")
    .argParser((typed) => typed || "30000");
}

/** Makes the standard component of a source or a module. It may import from all of the current folder. */
export async function buildComponent(name: string, { compileMs }: CompileFlag): Promise<Built> {
  if ("script" in sourceOf(name)) {
    throw new RingfenceError(
      "invalid",
      `${basename(name)} is a script, which needs no build; run or spawn it as it is`,
    );
  }
  const module = resolve(name);
  const folder = isInside(process.cwd(), module) ? process.cwd() : dirname(module);
  const admission = new Admission(readSettings({ compileMs }).compileMs);
  try {
    return await withProgress(basename(name), admission.build({ module, folder, client: { name: "", trusted: true } }));
  } finally {
    await admission.close();
  }
}
