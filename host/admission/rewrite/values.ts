import type { ByteWriter } from "../wasm/binary.js";
import { F32, F64, I32, I64, Op, SIMD_PREFIX, V128, type ValueType } from "../wasm/opcodes.js";
import type { Runtime } from "./runtime.js";

// Code that moves values of any type to and from the saved stack, which holds 32-bit words.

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

export function writeSave(code: ByteWriter, { save }: Runtime, local: number, type: ValueType): void {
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
export function writeRestore(code: ByteWriter, { restore }: Runtime, local: number, type: ValueType): void {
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
