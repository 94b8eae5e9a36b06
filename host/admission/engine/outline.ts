import { type Instruction, jumps, opensBlock } from "../wasm/body.js";
import { type CoreModule, type FunctionType, typeOfFunction } from "../wasm/module.js";
import { Op, PLAIN_OPS, type ValueType } from "../wasm/opcodes.js";

/** A block of more instructions than this is cut open. */
const MAX_WHOLE_LENGTH = 200;

/** A block, a loop, an `if`, or the function itself. Its positions count instructions. */
export interface Block {
  readonly op: number;
  readonly parent: Block | null;
  readonly result: ValueType | undefined;
  readonly start: number;
  elseAt: number | null;
  end: number;
  /** Whether it is cut open, so that a branch to it goes to another piece. */
  isCut: boolean;
}

/** Where a large function is to be cut. Returns, for each instruction, the block that it opens, closes or is in. */
export function outline(module: CoreModule, type: FunctionType, instructions: readonly Instruction[]): Block[] {
  const blocks: Block[] = [];
  /** The blocks that have no operands beneath them, which could not cross from one piece to another. */
  const bare = new Set<Block>();
  const heights = [0];
  const make = (op: number, parent: Block | null, result: ValueType | undefined, start: number): Block => {
    return { op, parent, result, start, elseAt: null, end: instructions.length - 1, isCut: parent === null };
  };
  let block = make(Op.block, null, type.results[0], -1);
  for (const [at, instruction] of instructions.entries()) {
    const { op, blockType } = instruction;
    heights[heights.length - 1] += op === Op.else || op === Op.end ? 0 : growthOf(module, instruction);
    if (opensBlock(op)) {
      block = make(op, block, blockType?.results[0], at);
      if (heights.at(-1) === blockType?.results.length) bare.add(block);
      heights.push(0);
    }
    blocks.push(block);
    if (op === Op.else) {
      block.elseAt = at;
      heights[heights.length - 1] = 0;
    } else if (op === Op.end) {
      block.end = at;
      heights.pop();
      block = block.parent ?? block;
    }
  }
  // A switch counts for its cases, so that all of them are cut alike.
  const lengthBefore = [0];
  for (const { depths } of instructions) lengthBefore.push((lengthBefore.at(-1) as number) + (depths?.length ?? 1));
  for (const each of bare) {
    each.isCut = each.parent?.isCut === true && lengthBefore[each.end] - lengthBefore[each.start] > MAX_WHOLE_LENGTH;
  }
  return blocks;
}

/** How many operands an instruction adds. A block counts as a whole. */
function growthOf(module: CoreModule, { op, index, blockType }: Instruction): number {
  if (blockType) return blockType.results.length - (op === Op.if ? 1 : 0);
  if (op === Op.call || op === Op.callIndirect) {
    const { params, results } = op === Op.call ? typeOfFunction(module, index) : module.types[index];
    return results.length - params.length - (op === Op.call ? 0 : 1);
  }
  if (op === Op.localGet || op === Op.globalGet) return 1;
  if (op === Op.localSet || op === Op.globalSet || op === Op.brIf) return -1;
  if (op === Op.select || op === Op.selectTyped) return -2;
  const plain = jumps(op) ? undefined : PLAIN_OPS.get(op);
  return plain ? (plain.pushes === null ? 0 : 1) - plain.pops : 0;
}
