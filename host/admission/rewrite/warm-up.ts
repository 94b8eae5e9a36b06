import { ByteWriter } from "../wasm/binary.js";
import { I32, Op, VOID } from "../wasm/opcodes.js";
import type { Linker } from "./linker.js";
import { writeZero } from "./values.js";

/**
 * Adds `(rank: i32)`, which calls the heavy function of that rank, or returns if there is none.
 * The engine compiles a function on whichever thread first calls it, and all threads share the
 * result, so this lets a thread that serves nobody take that time.
 */
export function addWarmUp(linker: Linker): number {
  const code = new ByteWriter().u32(0);
  for (const [rank, index] of linker.heavy.entries()) {
    code.op(Op.localGet, 0).byte(Op.i32Const).s32(rank).byte(Op.i32Sub).byte(Op.i32Eqz).byte(Op.if).byte(VOID);
    for (const type of linker.typeOf(index).params) writeZero(code, type);
    code.op(Op.call, index).byte(Op.unreachable).byte(Op.end);
  }
  return linker.add({ params: [I32], results: [] }, code.byte(Op.end).finish());
}
