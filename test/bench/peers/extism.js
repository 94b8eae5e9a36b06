import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import createPlugin from "@extism/extism";

// An echo as Extism's kits write it: the input into the plug-in's memory and out again, by words.
const ECHO = await parse(`(module
  (import "extism:host/env" "input_length" (func $length (result i64)))
  (import "extism:host/env" "input_load_u64" (func $load (param i64) (result i64)))
  (import "extism:host/env" "alloc" (func $alloc (param i64) (result i64)))
  (import "extism:host/env" "store_u64" (func $store (param i64 i64)))
  (import "extism:host/env" "output_set" (func $output (param i64 i64)))
  (memory (export "memory") 1)
  (func (export "echo") (result i32) (local $length i64) (local $at i64) (local $out i64)
    (local.set $length (call $length))
    (loop $in
      (i64.store (i32.wrap_i64 (local.get $at)) (call $load (local.get $at)))
      (br_if $in (i64.lt_u (local.tee $at (i64.add (local.get $at) (i64.const 8))) (local.get $length))))
    (local.set $out (call $alloc (local.get $length)))
    (local.set $at (i64.const 0))
    (loop $back
      (call $store (i64.add (local.get $out) (local.get $at)) (i64.load (i32.wrap_i64 (local.get $at))))
      (br_if $back (i64.lt_u (local.tee $at (i64.add (local.get $at) (i64.const 8))) (local.get $length))))
    (call $output (local.get $out) (local.get $length))
    (i32.const 0)))`);

const module = new WebAssembly.Module(ECHO);

/** A worker and a timeout are what it takes for Extism to stop a plug-in that spins. */
export function extismInWorker() {
  return createPlugin(module, { runInWorker: true, timeoutMs: 1000 });
}

export function extismInThread() {
  return createPlugin(module, { runInWorker: false });
}
