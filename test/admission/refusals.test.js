import { readFileSync } from "node:fs";
import { componentEmbed, componentNew, parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { afterAll, expect, test } from "vitest";
import { Admission } from "#host/admission/admission.js";
import { BROKER_INTERFACE, RUNTIME } from "#host/protocol/world.js";
import { tempFolder } from "../support/host.js";
import { GUEST, OPERATOR, service } from "./setting.js";

// Whatever is not admitted is refused by name.

const admission = new Admission(170_000);
afterAll(() => admission.close());

async function refusal(module, { client = OPERATOR, folder = "/" } = {}) {
  const outcome = await admission.admit({ module: await module, folder, client }).catch((error) => error);
  expect(outcome).toMatchObject({ name: "RingfenceError", code: "rejected" });
  return outcome.message;
}

const code = (instructions) => service(`(func ${instructions})`);
const withMemory = (memory) => service("", memory);

const MODULES = {
  "a WASI import": [
    () => service('(import "wasi_snapshot_preview1" "fd_write" (func))'),
    '"wasi_snapshot_preview1.fd_write"',
  ],
  "asc's default abort": [() => service('(import "env" "abort" (func))'), /"env.abort".*asconfig.json/],
  "a function that the broker lacks": [() => service(`(import "${BROKER_INTERFACE}" "exec" (func))`), '.exec"'],
  "an import named like an object's method": [
    () => service('(import "constructor" "name" (func))'),
    '"constructor.name"',
  ],
  "an import with control characters": [() => service('(import "\\1b[2J" "\\n" (func))'), '"\\u001b[2J.\\n"'],
  "an import of the wrong type": [
    () => service(`(import "${BROKER_INTERFACE}" "sleep" (func))`),
    "(->), but the world's is (i32 i32 ->)",
  ],
  "an imported global": [() => service('(import "a" "b" (global i32))'), '"a.b", which is not a function'],
  "an imported table": [() => service('(import "a" "b" (table 1 funcref))'), '"a.b", which is not a function'],
  "an imported memory": [() => service('(import "env" "memory" (memory 1))', ""), 'its memory as "env.memory"'],
  "the meter's import": [() => service(`(import "${RUNTIME}" "refuel" (func (result i32)))`), "the host's own"],
  "the meter's export": [
    () => service(`(func (export "${RUNTIME}/unwind"))`),
    `"${RUNTIME}/unwind", which is the host's own`,
  ],
  "the global that the meter would add": [() => code("(global.set 0 (i32.const 1))"), /not valid.*global index/i],
  "a function that the meter would add": [() => code("(call 5)"), /not valid.*function/],
  "a local that the meter would add": [() => code("(loop (local.set 0 (i32.const 1)))"), /not valid.*local index/],
  "no exports": [() => parse("(module (memory 1))"), /"start".*export \* from/],
  "an export of the wrong type": [
    () => service('(func (export "cabi_post_handle"))'),
    'export "cabi_post_handle" is (->)',
  ],
  "an export under two spellings": [() => service('(func (export "cm32p2||start"))'), "keep one of them"],
  "no memory": [() => withMemory(""), "no memory"],
  "an atomic wait": [() => code("(drop (memory.atomic.wait32 (i32.const 0) (i32.const 0) (i64.const -1)))"), "atomics"],
  "an atomic in dead code": [() => code("unreachable atomic.fence"), "atomics"],
  "an exception tag": [() => service("(tag)"), "exception handling"],
  "a try": [() => code("try catch_all end"), "exception handling"],
  "a try_table": [() => code("block try_table (catch_all 0) end end"), "exception handling"],
  "shared memory": [() => withMemory("(memory 1 1 shared)"), "shared memory"],
  "64-bit memory": [() => withMemory("(memory i64 1)"), "64-bit memory"],
  "two memories": [() => service("(memory 1)"), "multiple memories"],
  "a load from another memory": [() => code("(drop (i32.load 1 (i32.const 0)))"), "multiple memories"],
  "small pages": [() => withMemory("(memory 1 (pagesize 1))"), "custom page size"],
  "a tail call": [() => code("return_call 0"), "tail calls"],
  "a GC type": [() => service("(type (struct))"), "garbage collection"],
  "a GC instruction": [() => code("(drop (ref.i31 (i32.const 0)))"), "garbage collection"],
  "a reference in a local": [() => code("(local externref)"), "reference types"],
  "a reference on the stack": [() => code("(drop (ref.null func))"), "reference types"],
  "relaxed SIMD": [() => code("unreachable f32x4.relaxed_madd drop"), "relaxed SIMD"],
  "a computed constant": [() => service("(global i32 (i32.add (i32.const 1) (i32.const 1)))"), "extended constant"],
  ...Object.fromEntries(
    ["table.grow", "table.fill", "table.copy", "table.init 0", "table.set"].map((instruction) => [
      instruction,
      [() => service(`(table 1 funcref) (elem func) (func unreachable ${instruction} drop)`), "table instructions"],
    ]),
  ),
  "two tables": [() => service("(table 1 funcref) (table 1 funcref)"), "multiple tables"],
  "a huge table": [() => service("(table 10000000 funcref)"), "10000000 table entries; keep it to 65536"],
  "a table that is filled again and again": [
    () => service(`(table 1000 funcref) ${`(elem (i32.const 0) ${"0 ".repeat(1000)})`.repeat(66)}`),
    "66000 table entries",
  ],
  "many types": [() => service("(type (func))".repeat(1100)), "types; keep it to 1024"],
  "many imports": [() => service('(import "a" "b" (func))'.repeat(1025)), "1025 imports"],
  "many globals": [() => service("(global i32 (i32.const 0))".repeat(16_385)), "16385 globals"],
  "many data segments": [() => service('(data "")'.repeat(16_385)), "16385 data segments"],
  "many locals": [() => code(`(local ${"i32 ".repeat(4097)})`), "more than 4096 locals"],
  "a long signature": [() => code(`(param ${"i32 ".repeat(65)})`), "more than 64 values"],
  "a huge function": [() => code("(drop (v128.const i64x2 0 0))".repeat(56_000)), "1 MiB at most"],
  "huge models": [() => service(`(@custom "ringfence:models" "${" ".repeat(262_145)}")`), "over 256 KiB"],
  "a huge module": [() => new Uint8Array(16 * 1024 * 1024 + 1), "16777217 bytes; keep it to 16 MiB"],
  "no bytes": [() => new Uint8Array(0), "not WebAssembly"],
  text: [() => Buffer.from("(module)"), "not WebAssembly"],
  "a module that is cut short": [async () => (await service()).slice(0, -3), "cut short"],
  "a component that is cut short": [async () => (await component()).slice(0, -3), "component is not valid"],
  "a component with a foreign import": [
    () => parse('(component (import "wasi:cli/exit@0.2.0" (instance (export "exit" (func)))))'),
    'imports "wasi:cli/exit@0.2.0"',
  ],
  "a component that imports a bare function": [() => parse('(component (import "run" (func)))'), 'imports "run"'],
  "an empty component": [() => parse("(component)"), "exactly one core module"],
  "a component with UTF-16 strings": [() => component({ stringEncoding: "utf16" }), "other than UTF-8"],
};

async function component(options) {
  const witSource = readFileSync(new URL("../../wit/service.wit", import.meta.url), "utf8");
  return componentNew(await componentEmbed({ binary: await service(), witSource, world: "service", ...options }));
}

test.each(Object.entries(MODULES))("%s", async (_, [make, named]) => {
  expect(await refusal(make())).toMatch(named);
});

test("the module and the component that the cases above start from are admitted", async () => {
  for (const module of [await withMemory("(memory 2 5)"), await component()]) {
    const { program } = await admission.admit({ module, folder: "/", client: GUEST });
    expect([program.initialPages, program.maximumPages]).toEqual(module[6] === 1 ? [1, 65_536] : [2, 5]);
  }
});

test("a component that crashes wasm-tools does no harm to the next", async () => {
  expect(await refusal(parse('(component (import "a:b/c" (func)))'))).toMatch("could not read the component's world");
  const { world } = await admission.build({ module: await component(), folder: "/", client: OPERATOR });
  expect(world).toContain("export handle");
});

test("a refusal names the file, and a huge one is refused unread", async () => {
  const folder = tempFolder({ "big.wasm": new Uint8Array(17 * 1024 * 1024) });
  expect(await refusal("big.wasm", { folder })).toMatch(/^big\.wasm: .*16 MiB/);
});

test("an app cannot fill the engine's table of signatures, even with modules that are refused", async () => {
  const client = { name: "/hoarder", trusted: false };
  const types = (number) => [...number.toString(4)].map((digit) => ["i32", "i64", "f32", "f64"][digit]).join(" ");
  const hoard = (round) =>
    parse(
      `(module ${Array.from({ length: 1000 }, (_, at) => `(type (func (param ${types(round * 1000 + at)})))`).join("")})`,
    );
  for (let round = 0; round < 5; round++) expect(await refusal(hoard(round), { client })).toMatch("does not export");
  expect(await refusal(hoard(5), { client })).toMatch("over 4096 function signatures");
  expect(await refusal(hoard(0), { client: GUEST })).toMatch("does not export");
});
