import { type Instruction, opensBlock } from "../wasm/body.js";
import { Op } from "../wasm/opcodes.js";

/** Each level of nested loops can cost a pass. The last one assumes that loops need every local. */
const MAX_PASSES = 8;

interface Label {
  /** The locals that are live where a branch to this label lands. */
  readonly atTarget: bigint;
  readonly afterEnd: bigint;
  atElse: bigint | null;
}

/**
 * The locals whose values are still needed after each of `sites`, as bit sets. Saving only these
 * keeps a pause cheap, and keeps dead values out of registers in hot loops.
 */
export function liveLocals(
  instructions: readonly Instruction[],
  sites: ReadonlySet<Instruction>,
): Map<Instruction, bigint> {
  const loopOfEnd = new Map<Instruction, Instruction>();
  const open: Instruction[] = [];
  for (const instruction of instructions) {
    if (opensBlock(instruction.op)) open.push(instruction);
    const opener = instruction.op === Op.end ? open.pop() : undefined;
    if (opener?.op === Op.loop) loopOfEnd.set(instruction, opener);
  }

  const atSite = new Map<Instruction, bigint>();
  const atLoop = new Map<Instruction | undefined, bigint>();
  // Each pass runs backwards, and learns what loop heads need for the next. Sets only ever grow.
  for (let pass = 1, changed = true; changed; pass++) {
    changed = false;
    if (pass === MAX_PASSES) {
      const everRead = instructions.reduce((all, { op, index }) => (op === Op.localGet ? all | bit(index) : all), 0n);
      for (const loop of loopOfEnd.values()) atLoop.set(loop, everRead);
    }
    const labels: Label[] = [];
    const target = (depth: number): bigint => labels[labels.length - 1 - depth].atTarget;
    let live = 0n;
    for (let at = instructions.length - 1; at >= 0; at--) {
      const instruction = instructions[at];
      const { op, index } = instruction;
      if (sites.has(instruction)) atSite.set(instruction, live);
      if (op === Op.localGet) live |= bit(index);
      else if (op === Op.localSet || op === Op.localTee) live &= ~bit(index);
      else if (op === Op.return || op === Op.unreachable) live = 0n;
      else if (op === Op.br) live = target(index);
      else if (op === Op.brIf) live |= target(index);
      else if (instruction.depths) live = instruction.depths.reduce((all, depth) => all | target(depth), 0n);
      else if (op === Op.end) {
        const loop = loopOfEnd.get(instruction);
        labels.push({ atTarget: loop ? (atLoop.get(loop) ?? 0n) : live, afterEnd: live, atElse: null });
      } else if (op === Op.else) {
        const label = labels[labels.length - 1];
        label.atElse = live;
        live = label.afterEnd;
      } else if (opensBlock(op)) {
        const label = labels.pop() as Label;
        if (op === Op.if) live |= label.atElse ?? label.afterEnd;
        if (op === Op.loop && (live & ~label.atTarget) !== 0n) {
          atLoop.set(instruction, live);
          changed = true;
        }
      }
    }
  }
  return atSite;
}

function bit(local: number): bigint {
  return 1n << BigInt(local);
}

export function membersOf(set: bigint): number[] {
  const bits = set.toString(2);
  const members: number[] = [];
  for (let at = bits.indexOf("1"); at >= 0; at = bits.indexOf("1", at + 1)) members.push(bits.length - 1 - at);
  return members;
}
