import { ByteWriter } from "#host/admission/wasm/binary.js";
import { CORE_HEADER, Section } from "#host/admission/wasm/module.js";
import { I32, Op, VOID } from "#host/admission/wasm/opcodes.js";

// Modules built to be costly to rewrite or to compile. They are too large to write as WAT.

const NOP = 0x01;
const PAUSE = [Op.call, 0];

function repeat(count, make) {
  const code = new ByteWriter();
  for (let index = 0; index < count; index++) code.bytes(typeof make === "function" ? make(index) : make);
  return code.finish();
}

function op(opcode, index) {
  return [...new ByteWriter().op(opcode, index).finish()];
}

function body(locals, ...parts) {
  const code = new ByteWriter().u32(1).u32(locals).byte(I32);
  for (const part of parts) code.bytes(part);
  return code.byte(Op.end).finish();
}

/** Function 0 is the import `test.note`; function 1, the first of `bodies`, is `main`. None takes or gives. */
function moduleOf(bodies, { inTable = 0 } = {}) {
  const module = new ByteWriter().bytes(CORE_HEADER);
  const section = (id, write) => module.byte(id).sized(write(new ByteWriter()).finish());
  section(Section.type, (into) => into.bytes([1, 0x60, 0, 0]));
  section(Section.import, (into) => into.u32(1).name("test").name("note").op(0, 0));
  section(Section.function, (into) => into.vector(bodies, () => into.u32(0)));
  section(Section.table, (into) => into.bytes([1, 0x70, 0]).u32(inTable));
  section(Section.memory, (into) => into.bytes([1, 0, 1]));
  section(Section.export, (into) => into.u32(1).name("main").op(0, 1));
  section(Section.element, (into) =>
    into.bytes([1, 0, Op.i32Const, 0, Op.end]).vector([...new Array(inTable).keys()], (index) => into.u32(index + 1)),
  );
  section(Section.code, (into) => into.vector(bodies, (each) => into.sized(each)));
  return module.finish();
}

const UNKNOWN = [Op.i32Const, 0, 0x28, 2, 0];
const loadAll = (locals) =>
  repeat(locals, (local) => [...op(Op.i32Const, local & 63), 0x28, 2, 0, ...op(Op.localSet, local)]);
const storeAll = (locals) => repeat(locals, (local) => [Op.i32Const, 0, ...op(Op.localGet, local), 0x36, 2, 4]);
const ends = (count) => repeat(count, [Op.end]);

/** Each makes a valid module that grows with `size`. */
export const HOSTILE_CODE = {
  "nested blocks around a pause": (size) => moduleOf([body(0, repeat(size, [NOP, Op.block, VOID]), PAUSE, ends(size))]),
  "nested blocks with a pause in each": (size) =>
    moduleOf([body(0, repeat(size, [...PAUSE, Op.block, VOID]), ends(size))]),
  "nested ifs": (size) => moduleOf([body(0, repeat(size, [...UNKNOWN, Op.if, VOID]), PAUSE, ends(size))]),
  "nested loops, each going back to the one outside it": (size) =>
    moduleOf([
      body(
        1,
        [Op.loop, VOID, Op.localGet, 0, Op.drop],
        repeat(size, [Op.loop, VOID, ...UNKNOWN, Op.brIf, 1]),
        ends(size + 1),
      ),
    ]),
  "nested loops that change many locals": (size) =>
    moduleOf([
      body(
        1000,
        repeat(size, [Op.loop, VOID]),
        loadAll(1000),
        repeat(size, [...UNKNOWN, Op.brIf, 0, Op.end]),
        storeAll(1000),
      ),
    ]),
  "tight loops in a row": (size) => moduleOf([body(0, repeat(size, [Op.loop, VOID, ...UNKNOWN, Op.brIf, 0, Op.end]))]),
  "pauses in a row": (size) => moduleOf([body(0, repeat(size, PAUSE))]),
  "pauses with many live locals": (size) => moduleOf([body(1000, loadAll(1000), repeat(size, PAUSE), storeAll(1000))]),
  "pauses with a few live locals": (size) => moduleOf([body(20, loadAll(20), repeat(size, PAUSE), storeAll(20))]),
  "pauses above many operands": (size) =>
    moduleOf([body(0, repeat(size, UNKNOWN), repeat(size, PAUSE), repeat(size, [Op.drop]))]),
  "branches with many locals": (size) =>
    moduleOf([
      body(
        4000,
        repeat(size, [Op.block, VOID]),
        repeat(size, (depth) => [...UNKNOWN, ...op(Op.brIf, depth)]),
        ends(size),
      ),
    ]),
  "a branch table with many locals": (size) =>
    moduleOf([
      body(
        4000,
        repeat(size, [Op.block, VOID]),
        UNKNOWN,
        op(Op.brTable, size - 1),
        repeat(size, (depth) => op(0, depth).slice(1)),
        ends(size),
      ),
    ]),
  "branches in a row": (size) =>
    moduleOf([body(0, repeat(size, [...UNKNOWN, Op.if, VOID, Op.i32Const, 0, ...UNKNOWN, 0x36, 2, 4, Op.end]))]),
  "straight code": (size) => moduleOf([body(0, repeat(size, [...UNKNOWN, ...UNKNOWN, 0x36, 2, 4]))]),
  "a chain of calls": (size) =>
    moduleOf(Array.from({ length: size }, (_, index) => body(0, op(Op.call, index + 1 < size ? index + 2 : 0)))),
  "a table of functions that pause": (size) =>
    moduleOf([body(0, [Op.i32Const, 1, Op.callIndirect, 0, 0]), ...new Array(size - 1).fill(body(0, PAUSE))], {
      inTable: Math.min(size, 65_536),
    }),
  "functions with many locals": (size) => moduleOf(new Array(size).fill(body(4000, repeat(20, PAUSE)))),
  "many long functions": (size) => moduleOf(new Array(Math.ceil(size / 100)).fill(body(0, repeat(10_000, [NOP])))),
};
