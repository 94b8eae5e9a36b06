import { ByteWriter } from "../wasm/binary.js";
import { F32, F64, I32, I64, Op, SIMD_PREFIX, V128, type ValueType } from "../wasm/opcodes.js";
import type { Runtime } from "./runtime.js";

// Code that moves values of any type to and from the saved stack, which holds 32-bit words.

/** The most values that one call of a saver or restorer moves. */
const BATCH = 12;

const V128_CONST = 0x0c;
const I32X4_EXTRACT_LANE = 0x1b;
const I32X4_REPLACE_LANE = 0x1c;

export function writeZero(code: ByteWriter, type: ValueType): void {
  if (type === I32) code.op(Op.i32Const, 0);
  else if (type === I64) code.op(Op.i64Const, 0);
  else if (type === F32) code.byte(Op.f32Const).bytes(new Uint8Array(4));
  else if (type === F64) code.byte(Op.f64Const).bytes(new Uint8Array(8));
  else code.op(SIMD_PREFIX, V128_CONST).bytes(new Uint8Array(16));
}

export function inBatches<Item>(items: readonly Item[], size = BATCH): Item[][] {
  const batches: Item[][] = [];
  for (let at = 0; at < items.length; at += size) batches.push(items.slice(at, at + size));
  return batches;
}

/** Declares `types` as a body's locals, with equal neighbours as one run. */
export function writeLocals(code: ByteWriter, types: readonly ValueType[]): ByteWriter {
  const starts = [...types.keys()].filter((at) => types[at] !== types[at - 1]);
  code.u32(starts.length);
  for (const [run, start] of starts.entries()) code.u32((starts[run + 1] ?? types.length) - start).byte(types[start]);
  return code;
}

/** A function that pushes its parameters. Sharing these keeps each site to about one call. */
export function saverBody(runtime: Runtime, types: readonly ValueType[]): Uint8Array {
  const code = new ByteWriter().u32(0);
  for (const [local, type] of types.entries()) writeSave(code, runtime, local, type);
  return code.byte(Op.end).finish();
}

/** A function that pops values, last first, and returns them in the order in which they were pushed. */
export function restorerBody(runtime: Runtime, types: readonly ValueType[]): Uint8Array {
  const code = writeLocals(new ByteWriter(), types);
  for (let local = types.length - 1; local >= 0; local--) writeRestore(code, runtime, local, types[local]);
  for (const local of types.keys()) code.op(Op.localGet, local);
  return code.byte(Op.end).finish();
}

function writeSave(code: ByteWriter, { save }: Runtime, local: number, type: ValueType): void {
  const words = type === V128 ? 4 : type === I64 || type === F64 ? 2 : 1;
  for (let word = 0; word < words; word++) {
    code.op(Op.localGet, local);
    if (type === F32) code.byte(Op.i32ReinterpretF32);
    if (type === F64) code.byte(Op.i64ReinterpretF64);
    if (words === 2 && word === 1) code.op(Op.i64Const, 32).byte(Op.i64ShrU);
    if (words === 2) code.byte(Op.i32WrapI64);
    if (words === 4) code.op(SIMD_PREFIX, I32X4_EXTRACT_LANE).byte(word);
    code.op(Op.call, save);
  }
}

/** Pops the words that `writeSave` pushed, last first. */
function writeRestore(code: ByteWriter, { restore }: Runtime, local: number, type: ValueType): void {
  if (type === V128) {
    writeZero(code, V128);
    for (let lane = 3; lane >= 0; lane--) code.op(Op.call, restore).op(SIMD_PREFIX, I32X4_REPLACE_LANE).byte(lane);
  } else {
    code.op(Op.call, restore);
  }
  if (type === I64 || type === F64) {
    code.byte(Op.i64ExtendI32U).op(Op.i64Const, 32).byte(Op.i64Shl);
    code.op(Op.call, restore).byte(Op.i64ExtendI32U).byte(Op.i64Or);
  }
  if (type === F32) code.byte(Op.f32ReinterpretI32);
  if (type === F64) code.byte(Op.f64ReinterpretI64);
  code.op(Op.localSet, local);
}
