import { expect, test } from "vitest";
import { ByteReader, ByteWriter } from "#host/admission/wasm/binary.js";
import { decodeBody } from "#host/admission/wasm/body.js";
import { CORE_HEADER, Section } from "#host/admission/wasm/module.js";
import { BULK_PREFIX, I32, Op, PLAIN_OPS, SIMD_PREFIX, TYPE_NAMES } from "#host/admission/wasm/opcodes.js";

// The rewriter's table of opcodes, held against the engine's validator. A wrong length would let
// a guest hide an instruction inside another, and a wrong type would save the wrong value.

const TYPES = Object.keys(TYPE_NAMES).map(Number);
const ZEROS = new Uint8Array(20);

function encode(opcode) {
  const code = new ByteWriter();
  return opcode > 0xff ? code.op(opcode >>> 16, opcode & 0xffff) : code.byte(opcode);
}

/** Whether the engine takes `instruction` as turning `params` into `results`. */
function validates(instruction, params, results) {
  const body = new ByteWriter().u32(0);
  for (const local of params.keys()) body.op(Op.localGet, local);
  body.bytes(instruction).byte(Op.end);
  const sections = [
    [Section.type, [1, 0x60, params.length, ...params, results.length, ...results]],
    [Section.function, [1, 0]],
    [Section.memory, [1, 0, 1]],
    [Section.dataCount, [1]],
    [Section.code, new ByteWriter().u32(1).sized(body.finish()).finish()],
    [Section.data, [1, 1, 0]],
  ];
  const module = new ByteWriter().bytes(CORE_HEADER);
  for (const [id, content] of sections) module.byte(id).sized(content);
  return WebAssembly.validate(module.finish());
}

function operandLists(count) {
  return count === 0 ? [[]] : operandLists(count - 1).flatMap((list) => TYPES.map((type) => [...list, type]));
}

test("each admitted opcode has the engine's length, operand count and result", () => {
  const wrong = [];
  for (const [opcode, { pops, pushes, skipImmediates }] of PLAIN_OPS) {
    const reader = new ByteReader(ZEROS);
    skipImmediates(reader);
    const instruction = encode(opcode).bytes(ZEROS, 0, reader.offset).finish();
    const results = pushes === null ? [] : [pushes];
    const fits = operandLists(pops).some((params) => validates(instruction, params, results));
    // A spare zero would be `unreachable`, after which anything validates.
    const fitsAnything = validates(instruction, [], [I32, I32]);
    // Nor may a spare operand pass through as the result.
    const passesThrough =
      pops > 0 && pushes !== null && operandLists(pops - 1).some((params) => validates(instruction, params, []));
    if (!fits || fitsAnything || passesThrough) wrong.push(opcode.toString(16));
  }
  expect(wrong).toEqual([]);
  expect(PLAIN_OPS.size).toBeGreaterThan(400);
});

test("every opcode that the engine knows is admitted, or refused under its feature's name", () => {
  const numbers = (count) => [...new Array(count).keys()];
  const opcodes = [
    ...numbers(0xfb),
    ...numbers(0x12).map((number) => (BULK_PREFIX << 16) | number),
    ...numbers(0x114).map((number) => (SIMD_PREFIX << 16) | number),
  ];
  const unnamed = opcodes.filter((opcode) => {
    const instruction = encode(opcode).bytes(ZEROS).finish();
    if (!validates([Op.unreachable, ...instruction], [], [])) return false;
    try {
      decodeBody(Uint8Array.of(0, ...instruction), []);
      return false;
    } catch (error) {
      return error.message.includes("unknown instruction");
    }
  });
  expect(unnamed.map((opcode) => opcode.toString(16))).toEqual([]);
});
