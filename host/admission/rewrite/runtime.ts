import { ByteWriter } from "../wasm/binary.js";
import type { FunctionType } from "../wasm/module.js";
import { I32, I64, Op, VOID } from "../wasm/opcodes.js";
import { SAVED_STACK_GLOBALS } from "./saved-stack.js";

/** What every rewritten module imports from its worker, in this order, after its own imports. */
export const RUNTIME_IMPORTS: Readonly<Record<string, FunctionType>> = {
  /** Returns more fuel. It may instead throw, to cut the guest off, or start an unwind. */
  refuel: { params: [], results: [I32] },
  /** Hears the result of each `memory.grow`, and returns it. */
  grown: { params: [I32], results: [I32] },
  /** Push and pop one word of a deep saved stack, which the guest's memory never holds. */
  save: { params: [I32], results: [] },
  restore: { params: [], results: [I32] },
};

/** After the module's own: the fuel, the flag that it is unwinding, and the saved stack's. */
export const ADDED_GLOBALS = 2 + SAVED_STACK_GLOBALS;

/** The indices, in the rewritten module, of what the rewriter adds. */
export interface Runtime {
  readonly refuel: number;
  readonly grown: number;
  readonly save: number;
  readonly restore: number;
  /** The functions that stand in for `memory.fill` and `memory.copy`. */
  readonly fill: number;
  readonly copy: number;
  /** Globals. */
  readonly fuel: number;
  readonly unwinding: number;
}

export const BULK_TYPE: FunctionType = { params: [I32, I32, I32], results: [] };

const CHUNK_BYTES = 65_536;
/** One unit of fuel buys 2 ** this many bytes. */
const BYTES_PER_FUEL_LOG = 2;
const [TO, FROM, LENGTH, PATTERN] = [0, 1, 2, 3];
/** 0x0101010101010101, as LEB128. */
const ONE_IN_EACH_BYTE = [0x81, 0x82, 0x84, 0x88, 0x90, 0xa0, 0xc0, 0x80, 0x01];
const FILL = [0xfc, 0x0b, 0];
const COPY = [0xfc, 0x0a, 0, 0];

/**
 * Bodies for the stand-ins. Each works in chunks and pays for a chunk before doing it. They go
 * through the same passes as the guest's code, so a long one can pause between chunks.
 * A range that is out of bounds still traps, only later; nobody sees a trapped guest's memory.
 */
export function fillBody(runtime: Runtime): Uint8Array {
  const code = new ByteWriter().u32(1).u32(1).byte(I64);
  code.op(Op.localGet, FROM).byte(Op.i32Const).s32(255).byte(Op.i32And).byte(Op.i64ExtendI32U);
  code.byte(Op.i64Const).bytes(ONE_IN_EACH_BYTE).byte(Op.i64Mul).op(Op.localSet, PATTERN);
  shortLengths(code, () => code.op(Op.localGet, PATTERN));
  eachChunk(code, runtime, () => {
    code.op(Op.localGet, TO).op(Op.localGet, FROM).byte(Op.i32Const).s32(CHUNK_BYTES).bytes(FILL);
    advance(code, TO);
  });
  return lastChunk(code, runtime, FILL);
}

export function copyBody(runtime: Runtime): Uint8Array {
  const code = new ByteWriter().u32(0);
  shortLengths(code, (start, offset) => {
    start(FROM);
    code.byte(Op.i64Load).u32(0).u32(offset);
  });
  eachChunk(code, runtime, () => {
    // The ranges may overlap, so work from the front when moving down and from the back when moving up.
    code.op(Op.localGet, TO).op(Op.localGet, FROM).byte(Op.i32LeU).byte(Op.if).byte(VOID);
    code.op(Op.localGet, TO).op(Op.localGet, FROM).byte(Op.i32Const).s32(CHUNK_BYTES).bytes(COPY);
    advance(code, TO);
    advance(code, FROM);
    code.byte(Op.else);
    for (const local of [TO, FROM]) code.op(Op.localGet, local).op(Op.localGet, LENGTH).byte(Op.i32Add);
    code.byte(Op.i32Const).s32(CHUNK_BYTES).bytes(COPY).byte(Op.end);
  });
  return lastChunk(code, runtime, COPY);
}

/**
 * The engine calls into C for the real instruction, which costs more than moving a few words, and
 * every allocation has one. So 8 to 64 bytes are done as two halves that may overlap, one from each
 * end. All words are read before any is written.
 */
function shortLengths(code: ByteWriter, word: (start: (local: number) => void, offset: number) => void): void {
  for (const half of [32, 16, 8]) {
    const front = (local: number): void => void code.op(Op.localGet, local);
    const back = (local: number): void => {
      code.op(Op.localGet, local).op(Op.localGet, LENGTH).byte(Op.i32Add).byte(Op.i32Const).s32(half).byte(Op.i32Sub);
    };
    code.op(Op.localGet, LENGTH).byte(Op.i32Const).s32(half).byte(Op.i32Sub);
    code.byte(Op.i32Const).s32(half).byte(Op.i32LeU).byte(Op.if).byte(VOID);
    const offsets: number[] = [];
    for (const start of [front, back]) {
      for (let offset = 0; offset < half; offset += 8) {
        start(TO);
        word(start, offset);
        offsets.unshift(offset);
      }
    }
    for (const offset of offsets) code.byte(Op.i64Store).u32(0).u32(offset);
    code.byte(Op.return).byte(Op.end);
  }
}

/** Runs `chunk` while more than a chunk is left, with the length already reduced by one. */
function eachChunk(code: ByteWriter, runtime: Runtime, chunk: () => void): void {
  code.byte(Op.loop).byte(VOID);
  code.op(Op.localGet, LENGTH).byte(Op.i32Const).s32(CHUNK_BYTES).byte(Op.i32GtU).byte(Op.if).byte(VOID);
  pay(code, runtime, () => code.byte(Op.i32Const).s32(CHUNK_BYTES));
  code.op(Op.localGet, LENGTH).byte(Op.i32Const).s32(CHUNK_BYTES).byte(Op.i32Sub).op(Op.localSet, LENGTH);
  chunk();
  code.op(Op.br, 1).byte(Op.end).byte(Op.end);
}

function lastChunk(code: ByteWriter, runtime: Runtime, operation: number[]): Uint8Array {
  pay(code, runtime, () => code.op(Op.localGet, LENGTH));
  code.op(Op.localGet, TO).op(Op.localGet, FROM).op(Op.localGet, LENGTH).bytes(operation);
  return code.byte(Op.end).finish();
}

function pay(code: ByteWriter, runtime: Runtime, length: () => void): void {
  code.op(Op.globalGet, runtime.fuel);
  length();
  code.byte(Op.i32Const).s32(BYTES_PER_FUEL_LOG).byte(Op.i32ShrU).byte(Op.i32Sub).op(Op.globalSet, runtime.fuel);
}

function advance(code: ByteWriter, local: number): void {
  code.op(Op.localGet, local).byte(Op.i32Const).s32(CHUNK_BYTES).byte(Op.i32Add).op(Op.localSet, local);
}
