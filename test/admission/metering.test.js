import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { describe, expect, test } from "vitest";
import { checkModule, rewrite } from "#host/admission/rewrite/rewrite.js";
import { HOSTILE_CODE } from "./hostile-code.js";
import { MeteredMachine, rewritten } from "./machine.js";

// No module can run long between refuels. Each one here counts its own work in a global, in
// instructions, so the bound is checked without a clock.

const GRANT = 50_000;

class CutOff extends Error {}

/** Code that does nothing but add its own length to the count. */
function work(instructions) {
  const count = `(global.set $work (i32.add (global.get $work) (i32.const ${instructions})))`;
  return `${"nop ".repeat(Math.max(0, instructions - 4))} ${count}`;
}

function times(count, make) {
  return Array.from({ length: count }, (_, index) => make(index)).join("\n");
}

/** Runs `main` until it ends or has been refuelled 50 times. `done(machine)` reads its count. */
async function mostBetweenRefuels(fields, done = (machine) => machine.exports.work()) {
  const bytes = await parse(`(module
    (import "test" "note" (func $note (param i32)))
    (memory 256 1024)
    (global $work (mut i32) (i32.const 0))
    ${fields}
    (func (export "work") (result i32) (global.get $work)))`);
  let [most, last] = [0, 0];
  const look = () => {
    const now = done(machine);
    [most, last] = [Math.max(most, now - last), now];
  };
  const fuel = () => {
    look();
    if (machine.refuels >= 50) throw new CutOff();
    return GRANT;
  };
  // Half of the run is in resumed frames, which are separate code.
  const machine = new MeteredMachine(rewritten(bytes), {
    fuel,
    shouldPause: () => machine.refuels === 25 && !machine.pauses,
  });
  try {
    machine.call("main");
  } catch (error) {
    if (!(error instanceof CutOff)) throw error;
  }
  look();
  expect(last).toBeGreaterThan(0);
  return most;
}

const forever = (code, locals = "") => `(func (export "main") ${locals} (loop ${code} (br 0)))`;

const ENDLESS = {
  "a tight loop": forever(work(5)),
  "a loop that goes back by a branch table": `(func (export "main") (loop ${work(6)} (br_table 0 0 (i32.const 1))))`,
  "a loop that takes a value": `(func (export "main") i32.const 0 loop (param i32) ${work(5)} br 0 end)`,
  "a huge straight body": `(func (export "main") ${times(3000, () => work(100))})`,
  "a huge body that branches past its own checks": forever(
    times(2000, () => `(block ${work(50)} (br_if 0 (i32.const 1)) ${work(300)})`),
  ),
  "loops that each end at once": forever(times(100, () => `(loop ${work(200)})`)),
  "tails behind nested loops": forever(`${"loop ".repeat(300)} ${times(300, () => `${work(200)} end`)}`),
  "a tree of light calls": `(func $f0 ${work(4)})
    ${times(40, (level) => `(func $f${level + 1} (call $f${level}) (call $f${level}))`)}
    (export "main" (func $f40))`,
  "a chain of calls, each with a tail": `(func $light ${work(80)}) (func $f0)
    ${times(2000, (level) => `(func $f${level + 1} (call $f${level}) (call $light) (call $light))`)}
    (export "main" (func $f2000))`,
  "a tree of recursive calls": `(func $tree (param i32) ${work(10)}
      (if (local.get 0) (then ${times(2, () => "(call $tree (i32.sub (local.get 0) (i32.const 1)))")})))
    (func (export "main") (call $tree (i32.const 40)))`,
  "a tree of mutual calls": `(func $left (param i32) ${work(10)} (call $right (local.get 0)) (call $right (local.get 0)))
    (func $right (param i32) (if (local.get 0) (then (call $left (i32.sub (local.get 0) (i32.const 1))))))
    (func (export "main") (call $right (i32.const 40)))`,
  "a tree of indirect calls": `(table funcref (elem $tree))
    (func $tree (param i32) ${work(10)} (if (local.get 0) (then
      ${times(2, () => "(call_indirect (param i32) (i32.sub (local.get 0) (i32.const 1)) (i32.const 0))")})))
    (func (export "main") (call $tree (i32.const 40)))`,
  "indirect calls to the heaviest function that has no check": `(table funcref (elem $light)) (func $light ${work(94)})
    ${forever("(call_indirect (i32.const 0))")}`,
  "calls to a function with many locals": `(func $wide (local ${"i64 ".repeat(4000)})
      (global.set $work (i32.add (global.get $work) (i32.const 2000))))
    ${forever("(call $wide)")}`,
  "calls above many operands, which are copied each time": `(func $step (loop)
      (global.set $work (i32.add (global.get $work) (i32.const 400))))
    ${forever(`${"i32.const 0 ".repeat(200)} ${"call $step ".repeat(100)} ${"drop ".repeat(200)}`)}`,
};

describe("between two refuels", () => {
  test.each(Object.entries(ENDLESS))("%s does about one grant of work", async (_, fields) => {
    expect(await mostBetweenRefuels(fields)).toBeLessThan(1.25 * GRANT);
  });

  test.each([
    [12, 1.25 * GRANT + 12 * 3000],
    [200, 1.25 * GRANT],
    [5000, 1.25 * GRANT],
  ])("3,000 frames that each do %i steps as they return do under %i", async (steps, bound) => {
    const most = await mostBetweenRefuels(`(func $down (param i32)
      (if (local.get 0) (then (call $down (i32.sub (local.get 0) (i32.const 1)))))
      ${times(steps / 4, () => work(4))})
      (func (export "main") (call $down (i32.const 3000)))`);
    expect(most).toBeLessThan(bound);
  });

  test("only a few functions that are slow to compile can be entered", async () => {
    const branches = "(br_if 0 (i32.load (i32.const 0))) ".repeat(3000);
    const body = `(local ${"i32 ".repeat(500)}) ${work(1)} (if (i32.load (i32.const 0)) (then (loop ${branches})))`;
    const heavy = times(30, (index) => `(func $f${index} ${body})`);
    const main = `(func (export "main") ${times(30, (index) => `(call $f${index})`)})`;
    expect(await mostBetweenRefuels(`${heavy} ${main}`)).toBeLessThanOrEqual(4);
  });

  test("a loop of host calls makes under a thousand", async () => {
    const most = await mostBetweenRefuels(forever("(call $note (i32.const 0))"), ({ notes }) => notes.length);
    expect(most).toBeLessThan(1000);
  });

  test.each([
    ["one fill", "(memory.fill (i32.const 0) (i32.const 1) (i32.const 1000000))"],
    ["one copy", "(memory.copy (i32.const 0) (i32.const 8000000) (i32.const 1000000))"],
  ])("%s of 1 MB moves 300 KB at most", async (_, code) => {
    const source = `(data (i32.const 8000000) "${"\\01".repeat(1_000_000)}")`;
    const filled = ({ memory }) => new Uint8Array(memory.buffer).indexOf(0);
    expect(await mostBetweenRefuels(`${source} (func (export "main") ${code})`, filled)).toBeLessThan(300_000);
  });

  test.each([
    ["fill", 60_000, "(memory.fill (i32.const 0) (i32.const 1) (i32.const 60000))"],
    ["copy", 60_000, "(memory.copy (i32.const 0) (i32.const 9) (i32.const 60000))"],
  ])("a loop around a short %s moves 300 KB at most", async (_, bytes, code) => {
    const count = `(global.set $work (i32.add (global.get $work) (i32.const ${bytes})))`;
    expect(await mostBetweenRefuels(forever(`${code} ${count}`))).toBeLessThan(300_000);
  });

  test.each([
    ["memory.grow", "(drop (memory.grow (i32.const 1)))"],
    ["memory.init", "(memory.init $text (i32.const 0) (i32.const 0) (i32.const 4))"],
  ])("there is one %s at most", async (_, code) => {
    expect(await mostBetweenRefuels(`(data $text "text") ${forever(`${code} ${work(1)}`)}`)).toBe(1);
  });
});

describe("code that is built to be costly", () => {
  const outcome = (bytes) => {
    try {
      return { output: rewrite(checkModule(bytes)) };
    } catch (error) {
      return { error };
    }
  };

  test.each(Object.entries(HOSTILE_CODE))("%s: admitted when small", (_, make) => {
    const machine = new MeteredMachine(rewritten(make(100)), { fuel: () => 5000, shouldPause: () => true });
    machine.call("main");
    expect(machine.pauses).toBeGreaterThan(0);
  });

  const LINEAR = ["straight code", "a chain of calls", "a table of functions that pause", "many long functions"];

  test.each(LINEAR)("%s: grows by a bounded factor when large", (name) => {
    const bytes = HOSTILE_CODE[name](20_000);
    const { output } = outcome(bytes);
    expect(WebAssembly.validate(output)).toBe(true);
    expect(output.length).toBeLessThan(10 * bytes.length);
  });

  test.each(Object.keys(HOSTILE_CODE).filter((name) => !LINEAR.includes(name)))("%s: refused when large", (name) => {
    expect(outcome(HOSTILE_CODE[name](40_000)).error).toMatchObject({
      code: "rejected",
      message: expect.stringContaining("too complex to meter"),
    });
  });
});
