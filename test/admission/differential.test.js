import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { beforeAll, describe, expect, test } from "vitest";
import { compileKernels, KERNEL_IMPORTS, KERNELS } from "../bench/kernels/kernels.js";
import { Random } from "../fuzz/settings.js";
import {
  ALWAYS_PAUSE,
  MeteredMachine,
  NEVER_PAUSE,
  observe,
  PlainMachine,
  rewritten,
  sometimesPause,
} from "./machine.js";

// A rewritten module computes what the original does, with a pause forced at every chance.
// test/fuzz/programs.test.js does the same with random programs.

/** Returns what the original did, once the rewritten module has done the same under every host. */
function compare(bytes, calls, imports) {
  const expected = observe(new PlainMachine(bytes, imports), calls);
  const program = rewritten(bytes);
  for (const host of [NEVER_PAUSE, ALWAYS_PAUSE, sometimesPause(new Random(1))]) {
    const machine = new MeteredMachine(program, host, imports);
    expect(observe(machine, calls)).toEqual(expected);
    if (host === ALWAYS_PAUSE) expect(machine.pauses).toBeGreaterThan(0);
  }
  return expected;
}

function assemble(fields) {
  return parse(`(module
    (import "test" "note" (func $note (param i32)))
    (memory (export "memory") 8 10)
    ${fields})`);
}

const PAUSE = "(call $note (i32.const 0))";

const numbers = (count) => [...new Array(count).keys()];

const CASES = {
  "operands of every type below a pause": [
    `(func (export "main") (result i32 i64 f32 f64 i32)
      i32.const -1 i64.const 0x123456789abcdef0 f32.const 1.5 f64.const -0 v128.const i32x4 1 2 3 4
      block loop ${PAUSE} end end
      i32x4.extract_lane 3)`,
    [-1, 0x123456789abcdef0n, 1.5, -0, 4],
  ],
  "the bits of signalling NaNs": [
    `(func (export "main") (result i32 i64) (local $single f32) (local $double f64)
      (local.set $single (f32.const -nan:0x1)) (local.set $double (f64.const nan:0x4000000000001))
      ${PAUSE}
      (i32.reinterpret_f32 (local.get $single)) (i64.reinterpret_f64 (local.get $double)))`,
    [0xff800001 | 0, 0x7ff4000000000001n],
  ],
  "a loop that takes and gives values": [
    `(func (export "main") (result i64) (local $left i32)
      i64.const 1 i32.const 20
      loop (param i64 i32) (result i64)
        local.tee $left i64.extend_i32_u ${PAUSE} i64.mul
        (i32.sub (local.get $left) (i32.const 1)) (br_if 0 (i32.gt_u (local.get $left) (i32.const 1)))
        drop
      end)`,
    2432902008176640000n,
  ],
  "the arm of an if whose condition has since changed": [
    `(global $flag (mut i32) (i32.const 1))
    (func $flip (result i32)
      (if (result i32) (global.get $flag)
        (then (global.set $flag (i32.const 0)) ${PAUSE} (i32.const 10))
        (else (global.set $flag (i32.const 1)) ${PAUSE} (i32.const 20))))
    (func (export "main") (result i32 i32) (call $flip) (call $flip))`,
    [10, 20],
  ],
  "a switch with a pause in each case": [
    `(func $pick (param i32) (result i32)
      block block block (br_table 0 1 2 (local.get 0)) end
      ${PAUSE} (return (i32.const 10)) end
      ${PAUSE} (return (i32.const 11)) end
      ${PAUSE} (i32.const 12))
    (func (export "main") (result i32 i32 i32)
      (call $pick (i32.const 9)) (call $pick (i32.const 1)) (call $pick (i32.const 0)))`,
    [12, 11, 10],
  ],
  "indirect calls to functions and to an import": [
    `(table funcref (elem $note $double $same))
    (func $double (param i32) (result i32) ${PAUSE} (i32.shl (local.get 0) (i32.const 1)))
    (func $same (param i32) (result i32) (local.get 0))
    (func (export "main") (result i32)
      (call_indirect (param i32) (i32.const 5) (i32.const 0))
      (call_indirect (param i32) (result i32) (call $double (i32.const 4)) (i32.const 1))
      (call_indirect (param i32) (result i32) (i32.const 2)))`,
    16,
  ],
  "indirect calls into a table of 600": [
    `(table funcref (elem ${numbers(600)
      .map((number) => `$f${number}`)
      .join(" ")}))
    ${numbers(600)
      .map((number) => `(func $f${number} (result i32) ${PAUSE} (i32.const ${number}))`)
      .join(" ")}
    (func (export "main") (result i32 i32 i32 i32)
      ${[0, 255, 256, 599].map((number) => `(call_indirect (result i32) (i32.const ${number}))`).join(" ")})`,
    [0, 255, 256, 599],
  ],
  "a local that is read again only after going back through 20 loops": [
    `(func (export "main") (result i32) (local $kept i32) (local $sum i32) (local $back i32)
      (local.set $kept (i32.const 7))
      block loop
        (local.set $sum (i32.add (local.get $sum) (local.get $kept)))
        (br_if 1 (local.get $back))
        ${"loop (br_if 1 (local.get $back)) ".repeat(20)}
        (local.set $back (i32.const 1)) ${PAUSE} (br 0)
        ${"end ".repeat(20)}
      end end
      (local.get $sum))`,
    14,
  ],
  "a start function that pauses": [
    `(global $ready (mut i32) (i32.const 0))
    (func $start ${PAUSE} (global.set $ready (i32.const 7)))
    (start $start)
    (func (export "main") (result i32) (global.get $ready))`,
    7,
  ],
  "recursion 5,000 deep, paused at the bottom": [
    `(func $sum (param i32) (result i32)
      (if (result i32) (local.get 0)
        (then (i32.add (local.get 0) (call $sum (i32.sub (local.get 0) (i32.const 1)))))
        (else ${PAUSE} (i32.const 0))))
    (func (export "main") (result i32) (call $sum (i32.const 5000)))`,
    12_502_500,
  ],
  "long copies that overlap, upwards and downwards": [
    `(func (export "main") (result i32 i32) (local $at i32)
      (loop
        (i32.store (local.get $at) (local.get $at))
        (br_if 0 (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 100))) (i32.const 300000))))
      (memory.copy (i32.const 3) (i32.const 0) (i32.const 300000))
      (i32.load (i32.const 200003))
      (memory.copy (i32.const 0) (i32.const 103) (i32.const 262144))
      (i32.load (i32.const 200000))
      (memory.fill (i32.const 300001) (i32.const 0x1ab) (i32.const 131073)))`,
    [200_000, 200_100],
  ],
  "fills and copies of every short length, at every overlap": [
    `(func (export "main") (result i32) (local $turn i32) (local $length i32) (local $at i32)
      (loop
        (local.set $length (i32.rem_u (local.get $turn) (i32.const 71)))
        (local.set $at (i32.add (i32.mul (local.get $turn) (i32.const 160)) (i32.const 100)))
        (i64.store (local.get $at) (i64.const 0x0123456789abcdef))
        (memory.fill (i32.add (local.get $at) (i32.const 5)) (i32.mul (local.get $turn) (i32.const 77)) (local.get $length))
        (i64.store offset=30 (local.get $at) (i64.const 0x7edcba9876543210))
        (memory.copy (i32.add (local.get $at) (i32.sub (i32.rem_u (local.get $turn) (i32.const 41)) (i32.const 20)))
          (local.get $at) (local.get $length))
        (br_if 0 (i32.lt_u (local.tee $turn (i32.add (local.get $turn) (i32.const 1))) (i32.const 2911))))
      (local.get $turn))`,
    2911,
  ],
  "memory that grows, and then cannot": [
    `(func (export "main") (result i32 i32 i32)
      (memory.grow (i32.const 2)) (memory.grow (i32.const 1)) (memory.size))`,
    [8, -1, 10],
  ],
};

const TRAPS = {
  "a fill past the end": ["(memory.fill (i32.const 1) (i32.const 0) (i32.const 524288))", /out of bounds/],
  "an empty fill past the end": ["(memory.fill (i32.const 524289) (i32.const 0) (i32.const 0))", /out of bounds/],
  "a copy whose end wraps": ["(memory.copy (i32.const 70000) (i32.const 66000) (i32.const -1))", /out of bounds/],
  "a copy whose start wraps": ["(memory.copy (i32.const -1) (i32.const 0) (i32.const 65537))", /out of bounds/],
  "a short copy whose end wraps": ["(memory.copy (i32.const -8) (i32.const 0) (i32.const 16))", /out of bounds/],
  "a short fill past the end": ["(memory.fill (i32.const 524280) (i32.const 0) (i32.const 9))", /out of bounds/],
  "division by zero": ["(drop (i32.div_u (i32.const 1) (i32.const 0)))", /divide by zero/],
  "an indirect call of the wrong type": ["(call_indirect (i32.const 0))", /signature mismatch/],
};

describe("hand-written modules", () => {
  test.each(Object.entries(CASES))("%s", async (_, [fields, result]) => {
    expect(compare(await assemble(fields), [["main"]]).results).toEqual([result]);
  });

  test.each(Object.entries(TRAPS))("%s still traps", async (_, [code, why]) => {
    const bytes = await assemble(`(table funcref (elem $note)) (func (export "main") ${PAUSE} ${code})`);
    expect(compare(bytes, [["main"]]).trap).toMatch(why);
  });

  test("an exported import can pause", async () => {
    expect(compare(await assemble('(export "main" (func $note))'), [["main", 3]]).notes).toEqual([3]);
  });

  test("the host hears the result of every memory.grow", async () => {
    const [fields] = CASES["memory that grows, and then cannot"];
    const machine = new MeteredMachine(rewritten(await assemble(fields)), ALWAYS_PAUSE);
    machine.call("main");
    expect(machine.grown).toEqual([8, -1]);
  });
});

describe("AssemblyScript kernels", () => {
  let core;
  beforeAll(async () => {
    core = await compileKernels();
  });

  test.each(KERNELS)("$title", ({ name, smallSize }) => {
    const { results, trap } = compare(core, [["_initialize"], [name, smallSize], [name, smallSize]], KERNEL_IMPORTS);
    expect(trap).toBeUndefined();
    expect(results[1]).toBeGreaterThan(0);
  });
});
