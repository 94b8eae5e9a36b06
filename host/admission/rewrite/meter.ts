import { Instruction, jumps } from "../wasm/body.js";
import { Op } from "../wasm/opcodes.js";

/** A meter check: `fuel -= cost`, and a call to the host once fuel is negative. Not a real opcode. */
export const CHECK = -1;

/** The most work on any path between two checks, in units of about one instruction. */
export const MAX_UNCHECKED = 256;

/** More than a worker ever grants, so that the host looks at its clock first. */
const ALL_FUEL = 1 << 24;

/** What one instruction stands for. */
export interface Cost {
  /** The work that is paid for before it runs. */
  readonly weight: number;
  /** For a call: the most work between the callee's last check and its return. */
  readonly tail: number;
}

export interface Metered {
  readonly instructions: Instruction[];
  readonly tail: number;
}

/** Code that one check pays for in advance: a function or a loop, without the loops inside it. */
interface Region {
  readonly check: Instruction;
  /** The most work on any path to here that the region's last check has to pay for. */
  unpaid: number;
}

/** The worst case among the paths that reach some point. */
interface Work {
  unpaid: number;
  /** The work since any check at all. Leaving loops, one after another, passes none. */
  unchecked: number;
}

interface Label {
  readonly region: Region;
  readonly isLoop: boolean;
  /** For an `if`, which can reach its `else` or its end without running anything. */
  readonly atEntry: Work;
  readonly atEnd: Work;
}

/**
 * Puts a check at the function's entry, at every loop head, and wherever a path would otherwise
 * run past `MAX_UNCHECKED`. The last kind counts paths, not lines: code cannot branch around its
 * checks. A path goes on from a callee into its caller, so that the tails of many frames cannot
 * run unchecked as they return one into another.
 *
 * Fuel decides only how often the host looks at the clock, so a cost need not be exact.
 */
export function meter(instructions: readonly Instruction[], costOf: (each: Instruction) => Cost): Metered {
  const metered: Instruction[] = [];
  const labels: Label[] = [];
  let unchecked = 0;
  const open = (region: Region, isLoop: boolean, atEntry = { unpaid: 0, unchecked: 0 }): void => {
    labels.push({ region, isLoop, atEntry, atEnd: { ...atEntry } });
  };
  const openRegion = (isLoop: boolean): void => {
    const check = Instruction.of(CHECK, 1);
    metered.push(check);
    unchecked = 0;
    open({ check, unpaid: 0 }, isLoop);
  };
  const reachEnd = ({ atEnd, region }: Label): void => {
    atEnd.unpaid = Math.max(atEnd.unpaid, region.unpaid);
    atEnd.unchecked = Math.max(atEnd.unchecked, unchecked);
  };
  const branch = (depth: number): void => {
    const target = labels[labels.length - 1 - depth];
    if (!target.isLoop) reachEnd(target);
  };

  openRegion(false);
  for (const instruction of instructions) {
    const { op } = instruction;
    const label = labels[labels.length - 1];
    const { region } = label;
    if (op === Op.else || op === Op.end) {
      reachEnd(label);
      ({ unpaid: region.unpaid, unchecked } = op === Op.else ? label.atEntry : label.atEnd);
      if (op === Op.end) labels.pop();
      metered.push(instruction);
      continue;
    }
    const { weight, tail } = costOf(instruction);
    const slow = op === Op.memoryGrow || op === Op.memoryInit;
    if (slow || Math.max(region.unpaid, unchecked) + weight > MAX_UNCHECKED) {
      metered.push(Instruction.of(CHECK, slow ? ALL_FUEL : MAX_UNCHECKED));
      region.unpaid = 0;
      unchecked = 0;
    }
    region.unpaid += weight;
    unchecked = Math.max(unchecked + weight, tail);
    region.check.index = Math.max(region.check.index, region.unpaid);
    metered.push(instruction);
    if (op === Op.loop) openRegion(true);
    else if (op === Op.block) open(region, false);
    else if (op === Op.if) open(region, false, { unpaid: region.unpaid, unchecked });
    else if (op === Op.br || op === Op.brIf) branch(instruction.index);
    else if (op === Op.return) branch(labels.length - 1);
    else instruction.depths?.forEach(branch);
    if (jumps(op)) {
      region.unpaid = 0;
      unchecked = 0;
    }
  }
  return { instructions: metered, tail: unchecked };
}
