import { RandomFunction, TYPES } from "./random-function.js";

/**
 * A valid module that always ends, as WAT. `main(i32) -> i32` runs it. What it computes shows in
 * its calls to `test.note`, in its memory and in main's result.
 */
export function randomModule(random) {
  const types = (most) => random.some(most, () => random.pick(TYPES));
  const signatures = [
    { params: ["i32"], results: [] },
    { params: [], results: ["i32"] },
    ...random.some(3, () => ({ params: types(3), results: types(3) })),
  ];
  const functions = [
    { name: "$note", signature: signatures[0], imported: true },
    { name: "$count", signature: signatures[1], imported: true },
  ];
  for (let count = 2 + random.below(6); count > 0; count--) {
    // A function that is not guarded calls only earlier ones and has no loops, so it can be light.
    functions.push({ name: `$f${count}`, signature: random.pick(signatures), guarded: !random.oneIn(3) });
  }
  const table = functions.filter(() => !random.oneIn(3));
  const main = { name: "$main", signature: { params: ["i32"], results: ["i32"] }, guarded: true, isMain: true };
  const define = (each) => new RandomFunction(random, each, functions, table).text();
  return `(module
    (import "test" "note" (func $note (param i32)))
    (import "test" "count" (func $count (result i32)))
    (memory (export "memory") 4 6)
    (data (i32.const 0) "${dataText(random.bytes(256))}")
    (data $passive "${dataText(random.bytes(64))}")
    (table ${table.length + 1} funcref)
    (elem (i32.const 0) func ${table.map(({ name }) => name).join(" ")})
    (global $steps (mut i32) (i32.const 0))
    ${TYPES.map((type) => `(global $${type} (mut ${type}) (${type}.const ${type === "v128" ? "i64x2 1 2" : 3}))`).join(" ")}
    ${[...functions.filter(({ imported }) => !imported), main].map(define).join("\n")}
    (func $start (global.set $i32 (i32.const ${random.u32()})) (call $note (i32.const 1)))
    ${random.oneIn(3) ? "(start $start)" : ""}
    (export "main" (func $main)))`;
}

function dataText(bytes) {
  return Buffer.from(bytes).toString("hex").replace(/../g, "\\$&");
}
