// The bottom of the saved stack is kept in globals of the module, which no guest code can name. A call
// out to the host for each word was a large part of an invoke, and most pauses need only a few.

import { ByteWriter } from "../wasm/binary.js";
import { Op, VOID } from "../wasm/opcodes.js";

const KEPT_WORDS = 24;

/** The globals that the stack takes: its depth in words, then the words. */
export const SAVED_STACK_GLOBALS = 1 + KEPT_WORDS;

/** The body of `(word: i32) -> ()`. `depth` is the first of the globals, and `spill` takes what they cannot. */
export function saveBody(depth: number, spill: number): Uint8Array {
  const code = new ByteWriter().u32(0);
  const position = (): void => {
    code.op(Op.globalGet, depth);
    step(code, depth, Op.i32Add);
  };
  switchOn(code, position, (word) => code.op(Op.localGet, 0).op(Op.globalSet, depth + 1 + word));
  return code.op(Op.localGet, 0).op(Op.call, spill).byte(Op.end).finish();
}

/** The body of `() -> i32`, which undoes one save. */
export function restoreBody(depth: number, unspill: number): Uint8Array {
  const code = new ByteWriter().u32(0);
  const position = (): void => {
    step(code, depth, Op.i32Sub);
    code.op(Op.globalGet, depth);
  };
  switchOn(code, position, (word) => code.op(Op.globalGet, depth + 1 + word));
  return code.op(Op.call, unspill).byte(Op.end).finish();
}

function step(code: ByteWriter, depth: number, op: number): void {
  code.op(Op.globalGet, depth).op(Op.i32Const, 1).byte(op).op(Op.globalSet, depth);
}

/** Runs `kept` for the word at `position` and returns, or goes on if no global holds that word. */
function switchOn(code: ByteWriter, position: () => void, kept: (word: number) => void): void {
  for (let blocks = 0; blocks <= KEPT_WORDS; blocks++) code.op(Op.block, VOID);
  position();
  code.op(Op.brTable, KEPT_WORDS);
  for (let word = 0; word <= KEPT_WORDS; word++) code.u32(word);
  for (let word = 0; word < KEPT_WORDS; word++) {
    code.byte(Op.end);
    kept(word);
    code.byte(Op.return);
  }
  code.byte(Op.end);
}
