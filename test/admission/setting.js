import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { onTestFinished, vi } from "vitest";
import { Admission } from "#host/admission/admission.js";

export const OPERATOR = { name: "operator", trusted: true };
export const GUEST = { name: "/app", trusted: false };

export const EXPORT_LINE = 'export * from "ringfence/guest-sdk/exports";\n';

/** An admission that is closed when the test ends. Without `cache` it shares the usual one. */
export function openAdmission({ cache, compileMs = 170_000 } = {}) {
  if (cache) vi.stubEnv("RINGFENCE_CACHE", cache);
  const admission = new Admission(compileMs);
  vi.unstubAllEnvs();
  onTestFinished(() => admission.close());
  return admission;
}

/** The smallest module that fits the world, with `fields` added. */
export function service(fields = "", memory = '(memory (export "memory") 1)') {
  return parse(`(module ${fields} ${memory}
    (func (export "start"))
    (func (export "commands") (result i32) i32.const 0)
    (func (export "handle") (param ${"i32 ".repeat(12)}) (result i32) i32.const 0)
    (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) i32.const 0))`);
}

/** A module with a `ringfence:models` section, by which a test can tell its program from another. */
export function labelled(label) {
  return service(`(@custom "ringfence:models" "${label}")`);
}
