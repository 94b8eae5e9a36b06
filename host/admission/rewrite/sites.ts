import { type Instruction, opensBlock } from "../wasm/body.js";
import { Op } from "../wasm/opcodes.js";
import { liveLocals } from "./liveness.js";

/** A site, or a block that holds sites. Sites are numbered from 1 in order, so it spans a range. */
export interface Stop {
  readonly instruction: Instruction;
  readonly first: number;
  last: number;
  /** For a block, the stops directly inside it; for an `if`, those of each arm. */
  readonly inside: Stop[];
  readonly insideElse: Stop[];
}

/** Where a function can pause, as a tree that follows its blocks. */
export interface Sites {
  readonly top: readonly Stop[];
  readonly stops: ReadonlyMap<Instruction, Stop>;
  readonly live: ReadonlyMap<Instruction, bigint>;
}

export function findSites(instructions: readonly Instruction[], isSite: (each: Instruction) => boolean): Sites {
  const top: Stop[] = [];
  const stops = new Map<Instruction, Stop>();
  const sites = new Set<Instruction>();
  const open: { block: Stop; outside: Stop[] }[] = [];
  let sequence = top;
  const add = (stop: Stop): void => {
    stop.last = sites.size;
    sequence.push(stop);
    stops.set(stop.instruction, stop);
  };
  const begin = (instruction: Instruction): Stop => ({
    instruction,
    first: sites.size + 1,
    last: 0,
    inside: [],
    insideElse: [],
  });
  for (const instruction of instructions) {
    if (isSite(instruction)) {
      const site = begin(instruction);
      sites.add(instruction);
      add(site);
    } else if (opensBlock(instruction.op)) {
      const block = begin(instruction);
      open.push({ block, outside: sequence });
      sequence = block.inside;
    } else if (instruction.op === Op.else) {
      sequence = open[open.length - 1].block.insideElse;
    } else if (instruction.op === Op.end && open.length > 0) {
      const { block, outside } = open.pop() as (typeof open)[number];
      sequence = outside;
      if (sites.size >= block.first) add(block);
    }
  }
  return { top, stops, live: sites.size > 0 ? liveLocals(instructions, sites) : new Map() };
}
