import { type ByteReader, unsupported } from "./binary.js";

export const I32 = 0x7f;
export const I64 = 0x7e;
export const F32 = 0x7d;
export const F64 = 0x7c;
export const V128 = 0x7b;
export type ValueType = typeof I32 | typeof I64 | typeof F32 | typeof F64 | typeof V128;

export const TYPE_NAMES: Readonly<Record<ValueType, string>> = {
  [I32]: "i32",
  [I64]: "i64",
  [F32]: "f32",
  [F64]: "f64",
  [V128]: "v128",
};

/** The block type of a block that takes and gives nothing. */
export const VOID = 0x40;

/** A reference cannot be saved with a paused frame, so no value may be one. */
export function valueType(byte: number): ValueType {
  if (byte >= V128 && byte <= I32) return byte as ValueType;
  throw unsupported("reference types (funcref, externref or GC values)");
}

/** The opcodes that the rewriter treats specially or emits. A prefixed one is `prefix << 16 | number`. */
export const Op = {
  unreachable: 0x00,
  block: 0x02,
  loop: 0x03,
  if: 0x04,
  else: 0x05,
  end: 0x0b,
  br: 0x0c,
  brIf: 0x0d,
  brTable: 0x0e,
  return: 0x0f,
  call: 0x10,
  callIndirect: 0x11,
  drop: 0x1a,
  select: 0x1b,
  selectTyped: 0x1c,
  localGet: 0x20,
  localSet: 0x21,
  localTee: 0x22,
  globalGet: 0x23,
  globalSet: 0x24,
  i64Load: 0x29,
  i64Store: 0x37,
  memoryGrow: 0x40,
  i32Const: 0x41,
  i64Const: 0x42,
  f32Const: 0x43,
  f64Const: 0x44,
  i32Eqz: 0x45,
  i32LtS: 0x48,
  i32GtU: 0x4b,
  i32LeU: 0x4d,
  i32GeS: 0x4e,
  i32Add: 0x6a,
  i32Sub: 0x6b,
  i32DivU: 0x6e,
  i32RemU: 0x70,
  i32And: 0x71,
  i32ShrU: 0x76,
  i64Mul: 0x7e,
  i64Or: 0x84,
  i64Shl: 0x86,
  i64ShrU: 0x88,
  i32WrapI64: 0xa7,
  i64ExtendI32U: 0xad,
  i32ReinterpretF32: 0xbc,
  i64ReinterpretF64: 0xbd,
  f32ReinterpretI32: 0xbe,
  f64ReinterpretI64: 0xbf,
  memoryInit: 0xfc0008,
  memoryCopy: 0xfc000a,
  memoryFill: 0xfc000b,
} as const;

export const BULK_PREFIX = 0xfc;
export const SIMD_PREFIX = 0xfd;

type Immediates = (reader: ByteReader) => void;

/** An instruction with a fixed effect on the operand stack. */
export interface PlainOp {
  readonly pops: number;
  readonly pushes: ValueType | null;
  readonly skipImmediates: Immediates;
}

const none: Immediates = () => {};
const integer: Immediates = (reader) => reader.skipInteger();
const bytes =
  (count: number): Immediates =>
  (reader) =>
    reader.take(count);
const memoryIndex: Immediates = (reader) => {
  if (reader.u32() !== 0) throw unsupported("multiple memories");
};
const address: Immediates = (reader) => {
  if (reader.u32() >= 64) throw unsupported("multiple memories");
  reader.skipInteger();
};
const both =
  (first: Immediates, second: Immediates): Immediates =>
  (reader) => {
    first(reader);
    second(reader);
  };

export const PLAIN_OPS = new Map<number, PlainOp>();

/** `codes` is hexadecimal numbers and ranges, such as `45 50 67-69`. */
function define(prefix: number, codes: string, pops: number, pushes: ValueType | null, skipImmediates = none): void {
  for (const range of codes.split(" ")) {
    const [first, last = first] = range.split("-").map((code) => Number.parseInt(code, 16));
    for (let code = first; code <= last; code++) PLAIN_OPS.set((prefix << 16) | code, { pops, pushes, skipImmediates });
  }
}

define(0, "01", 0, null);
define(0, "1a", 1, null);
// Loads, stores and the size of memory.
define(0, "28 2c-2f", 1, I32, address);
define(0, "29 30-35", 1, I64, address);
define(0, "2a", 1, F32, address);
define(0, "2b", 1, F64, address);
define(0, "36-3e", 2, null, address);
define(0, "3f", 0, I32, memoryIndex);
define(0, "40", 1, I32, memoryIndex);
// Constants.
define(0, "41", 0, I32, integer);
define(0, "42", 0, I64, integer);
define(0, "43", 0, F32, bytes(4));
define(0, "44", 0, F64, bytes(8));
// Tests, arithmetic and conversions.
define(0, "45 50 67-69 a7-ab bc c0-c1", 1, I32);
define(0, "46-4f 51-66 6a-78", 2, I32);
define(0, "79-7b ac-b1 bd c2-c4", 1, I64);
define(0, "7c-8a", 2, I64);
define(0, "8b-91 b2-b6 be", 1, F32);
define(0, "92-98", 2, F32);
define(0, "99-9f b7-bb bf", 1, F64);
define(0, "a0-a6", 2, F64);
// Saturating conversions and bulk memory.
define(BULK_PREFIX, "00-03", 1, I32);
define(BULK_PREFIX, "04-07", 1, I64);
define(BULK_PREFIX, "08", 3, null, both(integer, memoryIndex));
define(BULK_PREFIX, "09", 0, null, integer);
define(BULK_PREFIX, "0a", 3, null, both(memoryIndex, memoryIndex));
define(BULK_PREFIX, "0b", 3, null, memoryIndex);
// Fixed-width SIMD: memory, constants and lanes.
define(SIMD_PREFIX, "00-0a 5c-5d", 1, V128, address);
define(SIMD_PREFIX, "0b", 2, null, address);
define(SIMD_PREFIX, "54-57", 2, V128, both(address, bytes(1)));
define(SIMD_PREFIX, "58-5b", 2, null, both(address, bytes(1)));
define(SIMD_PREFIX, "0c", 0, V128, bytes(16));
define(SIMD_PREFIX, "0d", 2, V128, bytes(16));
define(SIMD_PREFIX, "15-16 18-19 1b", 1, I32, bytes(1));
define(SIMD_PREFIX, "1d", 1, I64, bytes(1));
define(SIMD_PREFIX, "1f", 1, F32, bytes(1));
define(SIMD_PREFIX, "21", 1, F64, bytes(1));
define(SIMD_PREFIX, "17 1a 1c 1e 20 22", 2, V128, bytes(1));
// Fixed-width SIMD: the rest, by the number of operands.
define(SIMD_PREFIX, "53 63-64 83-84 a3-a4 c3-c4", 1, I32);
define(SIMD_PREFIX, "0f-14 4d 5e-62 67-6a 74-75 7a 7c-81 87-8a 94 a0-a1 a7-aa", 1, V128);
define(SIMD_PREFIX, "c0-c1 c7-ca e0-e1 e3 ec-ed ef f8-ff", 1, V128);
define(SIMD_PREFIX, "0e 23-4c 4e-51 65-66 6b-73 76-79 7b 82 85-86 8b-93 95-99 9b-9f", 2, V128);
define(SIMD_PREFIX, "ab-ae b1 b5-ba bc-bf cb-ce d1 d5-df e4-eb f0-f7", 2, V128);
define(SIMD_PREFIX, "52", 3, V128);

/** The feature that an opcode outside the admitted set belongs to. */
export function featureOf(opcode: number): string {
  const prefix = opcode >>> 16;
  if (opcode === 0xfe) return "atomics (threads)";
  if ((opcode >= 0x06 && opcode <= 0x0a) || [0x18, 0x19, 0x1f].includes(opcode)) return "exception handling";
  if ([0x12, 0x13, 0x15].includes(opcode)) return "tail calls";
  if (opcode === 0x25 || opcode === 0x26 || (opcode >= 0xfc000c && opcode <= 0xfc0011)) {
    return "table instructions (table.get, table.grow and the like)";
  }
  if (opcode === 0x14 || (opcode >= 0xd0 && opcode <= 0xd6)) return "reference types";
  if (opcode === 0xfb) return "garbage collection (GC)";
  if (prefix === SIMD_PREFIX && (opcode & 0xffff) >= 0x100) return "relaxed SIMD";
  return `an unknown instruction (0x${opcode.toString(16)})`;
}
