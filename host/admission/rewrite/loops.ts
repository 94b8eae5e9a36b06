import { ByteWriter } from "../wasm/binary.js";
import { type Body, decodeCode, Instruction, jumps, opensBlock } from "../wasm/body.js";
import { I32, Op, VOID } from "../wasm/opcodes.js";
import { CHECK, MAX_UNCHECKED } from "./meter.js";

const MAX_COPIES = 4;
/** The most instructions that unrolling may add to one function. */
const MAX_ADDED = 4096;

/** The blocks that are put around a tight loop. */
const AROUND = 3;

/** Where the fuel is kept, and the local that holds it while a tight loop runs. */
interface Counter {
  readonly global: number;
  readonly local: number;
}

/**
 * Speeds up *tight* loops: those whose only site is the check at their head. A call inside a loop,
 * however rare, makes the engine spill the loop's registers on every turn. So the call to the host
 * moves outside, and one payment covers a few copies of the body:
 *
 *     block $done  loop $refuelled  block $empty
 *       loop $turn
 *         pay for all copies; br_if $empty
 *         block  the body, going on to the next copy  end
 *         the body, going back to $turn
 *       end
 *     end
 *       check; give the payment back, since the turn makes it again; br $refuelled
 *     end end
 *
 * All copies together stay within `MAX_UNCHECKED`.
 */
export function tightenLoops(
  body: Body,
  parameters: number,
  fuel: number,
  isSite: (each: Instruction) => boolean,
): Body {
  const { instructions, locals } = body;
  const counter = { global: fuel, local: parameters + locals.length };
  // The stand-ins for bulk memory pay by length, which the copy of the fuel in a local would undo.
  const usesFuel = (each: Instruction): boolean => isSite(each) || (each.op === Op.globalSet && each.index === fuel);
  const output: Instruction[] = [];
  for (let at = 0; at < instructions.length; at++) {
    const end = output.length - at < MAX_ADDED ? endOfTightLoop(instructions, at, usesFuel) : -1;
    if (end < 0) {
      output.push(instructions[at]);
    } else {
      writeLoop(output, instructions.slice(at, end), counter);
      at = end;
    }
  }
  return output.length === instructions.length ? body : { locals: [...locals, I32], instructions: output };
}

/** -1 unless a tight loop begins at `start`. One that takes or gives several values is left alone. */
function endOfTightLoop(
  instructions: readonly Instruction[],
  start: number,
  usesFuel: (each: Instruction) => boolean,
): number {
  const { op, blockType } = instructions[start];
  if (op !== Op.loop || blockType?.params.length !== 0 || blockType.results.length > 1) return -1;
  for (let at = start + 2, depth = 0; !usesFuel(instructions[at]); at++) {
    if (opensBlock(instructions[at].op)) depth++;
    else if (instructions[at].op === Op.end && depth-- === 0) return at;
  }
  return -1;
}

function writeLoop(output: Instruction[], [loop, check, ...body]: Instruction[], { global, local }: Counter): void {
  const copies = Math.max(1, Math.min(MAX_COPIES, Math.floor(MAX_UNCHECKED / Math.max(check.index, sizeOf(body)))));
  const cost = copies * check.index;
  const write = (make: (code: ByteWriter) => ByteWriter): void => {
    output.push(...decodeCode(make(new ByteWriter()).finish()));
  };

  write((code) => {
    code
      .op(Op.block, loop.blockType?.results[0] ?? VOID)
      .op(Op.loop, VOID)
      .op(Op.block, VOID);
    code.op(Op.globalGet, global).op(Op.localSet, local).op(Op.loop, VOID);
    code.op(Op.localGet, local).byte(Op.i32Const).s32(cost).byte(Op.i32Sub).op(Op.localTee, local);
    // Stored on every turn, so that no way out of the loop has to.
    return code.op(Op.globalSet, global).op(Op.localGet, local).op(Op.i32Const, 0).byte(Op.i32LtS).op(Op.brIf, 1);
  });
  for (let left = copies - 1; left >= 0; left--) {
    const outside = AROUND + (left > 0 ? 1 : 0);
    if (left > 0) write((code) => code.op(Op.block, VOID));
    writeCopy(output, body, outside);
    if (!jumps(body.at(-1)?.op ?? Op.end)) write((code) => code.op(Op.br, outside));
    write((code) => code.byte(Op.end));
  }
  write((code) => code.byte(Op.end));
  output.push(Instruction.of(CHECK, 0));
  write((code) => {
    code.op(Op.globalGet, global).byte(Op.i32Const).s32(cost).byte(Op.i32Add).op(Op.globalSet, global);
    return code.op(Op.br, 0).byte(Op.end).byte(Op.unreachable).byte(Op.end);
  });
}

/** Branches that leave the loop now cross `added` more blocks. */
function writeCopy(output: Instruction[], body: readonly Instruction[], added: number): void {
  let nesting = 0;
  const moved = (depth: number): number => (depth > nesting ? depth + added : depth);
  for (const instruction of body) {
    const twin = instruction.clone();
    if (opensBlock(twin.op)) nesting++;
    else if (twin.op === Op.end) nesting--;
    else if (twin.op === Op.br || twin.op === Op.brIf) twin.index = moved(twin.index);
    else if (twin.depths) twin.depths = twin.depths.map(moved);
    output.push(twin);
  }
}

function sizeOf(body: readonly Instruction[]): number {
  return body.reduce((size, { depths }) => size + (depths?.length ?? 1), 0);
}
