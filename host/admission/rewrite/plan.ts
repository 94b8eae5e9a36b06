import type { Body, Instruction } from "../wasm/body.js";
import { Op } from "../wasm/opcodes.js";
import { CHECK, meter } from "./meter.js";

/** A function no heavier than this needs no check on entry: its callers pay for it. */
const MAX_LIGHT_WEIGHT = 96;
const IMPORT_WEIGHT = 64;
const INDIRECT_WEIGHT = 32;

/** How a function is metered, and whether a call to it can come back paused. */
export interface Plan {
  /** What a caller pays for calling it. */
  readonly weight: number;
  readonly pausable: boolean;
}

export interface MeteredFunction extends Plan {
  readonly instructions: readonly Instruction[];
}

/** What is assumed of a function while its own plan is being made: recursion is always checked. */
const CHECKED: Plan = { weight: 1, pausable: true };

export function importPlan(pausable: boolean): Plan {
  return { weight: IMPORT_WEIGHT, pausable };
}

/**
 * Meters every function, callees before callers. `plans` comes in holding the imports' plans and
 * leaves holding everyone's. Returns each function's metered instructions.
 */
export function planFunctions(plans: Plan[], bodies: ReadonlyMap<number, Body>): Map<number, readonly Instruction[]> {
  const metered = new Map<number, readonly Instruction[]>();
  const recursive = new Set<number>();
  const open = (index: number): { index: number; body: Body; next: number } => {
    plans[index] = CHECKED;
    return { index, body: bodies.get(index) as Body, next: 0 };
  };
  for (const root of bodies.keys()) {
    if (plans[root]) continue;
    // An explicit stack, since a module may chain more calls than the native one has room for.
    const path = [open(root)];
    while (path.length > 0) {
      const visit = path[path.length - 1];
      const instruction = visit.body.instructions[visit.next++];
      if (instruction === undefined) {
        const planned = planFunction(visit.body, plans, recursive.has(visit.index));
        plans[visit.index] = planned;
        metered.set(visit.index, planned.instructions);
        path.pop();
      } else if (instruction.op === Op.call) {
        if (plans[instruction.index] === CHECKED) recursive.add(instruction.index);
        else if (!plans[instruction.index]) path.push(open(instruction.index));
      }
    }
  }
  return metered;
}

/** A site is an instruction at which its function can pause. */
export function isSite({ op, index }: Instruction, plans: readonly Plan[]): boolean {
  return op === CHECK || op === Op.callIndirect || (op === Op.call && plans[index].pausable);
}

function planFunction(
  { instructions: original, locals }: Body,
  plans: readonly Plan[],
  recursive: boolean,
): MeteredFunction {
  const metered = meter(original, ({ op, index }) => {
    if (op === Op.call) return 1 + plans[index].weight;
    return op === Op.callIndirect ? INDIRECT_WEIGHT : 1;
  });
  // Entering a function clears its locals, of which it may have thousands.
  metered[0].index += locals.length >>> 1;
  const weight = metered[0].index;
  // Any cycle of calls passes through a recursive function or an indirect call, and so meets a check.
  const light = weight <= MAX_LIGHT_WEIGHT && !recursive && !original.some(({ op }) => op === Op.callIndirect);
  const instructions = light ? metered.slice(1) : metered;
  return { instructions, weight: light ? weight : 1, pausable: instructions.some((each) => isSite(each, plans)) };
}
