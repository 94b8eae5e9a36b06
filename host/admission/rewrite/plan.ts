import type { Body, Instruction } from "../wasm/body.js";
import { Op } from "../wasm/opcodes.js";
import { fuelForCompiling } from "./burden.js";
import { CHECK, type Cost, MAX_UNCHECKED, type Metered, meter } from "./meter.js";

/** A function no heavier than this needs no check on entry: its callers pay for it. */
const MAX_LIGHT_WEIGHT = 96;
const IMPORT_WEIGHT = 64;
/** The work that may follow a call of unknown depth with no check. Every frame on the stack can do this much. */
const FREE_TAIL = 16;

/** How a function is metered, what a call to it costs, and whether one can come back paused. */
export interface Plan extends Cost {
  readonly checksOnEntry: boolean;
  readonly pausable: boolean;
}

/** Also what is assumed of a function while its own plan is being made. */
const RECURSIVE: Plan = { weight: 2, tail: MAX_UNCHECKED - FREE_TAIL, checksOnEntry: true, pausable: true };
const INDIRECT_CALL: Cost = { weight: MAX_LIGHT_WEIGHT, tail: RECURSIVE.tail };
const ONE_STEP: Cost = { weight: 1, tail: 0 };
/** A check before a trap would be of no use. */
const TRAP: Cost = { weight: 0, tail: 0 };

export function importPlan(pausable: boolean): Plan {
  return { weight: IMPORT_WEIGHT, tail: 0, checksOnEntry: false, pausable };
}

/**
 * Plans `functions`, callees before callers. `plans` comes in holding the imports' plans and leaves
 * holding everyone's. Bodies are decoded afresh, since all of a large module's would not fit in memory.
 */
export function planFunctions(plans: Plan[], functions: Iterable<number>, decode: (index: number) => Body): void {
  const open = new Set<number>();
  const recursive = new Set<number>();
  const visit = (index: number): { index: number; callees: number[] } => {
    plans[index] = RECURSIVE;
    open.add(index);
    const calls = decode(index).instructions.filter(({ op }) => op === Op.call);
    return { index, callees: [...new Set(calls.map((call) => call.index))] };
  };
  for (const root of functions) {
    if (plans[root]) continue;
    // An explicit stack, since a module may chain more calls than the native one has room for.
    const path = [visit(root)];
    while (path.length > 0) {
      const { index, callees } = path[path.length - 1];
      const callee = callees.pop();
      if (callee === undefined) {
        if (!recursive.has(index)) plans[index] = planFunction(decode(index), plans);
        open.delete(index);
        path.pop();
      } else if (open.has(callee)) {
        recursive.add(callee);
      } else if (!plans[callee]) {
        path.push(visit(callee));
      }
    }
  }
}

/** A function's body with its checks. */
export function meterFunction(body: Body, plans: readonly Plan[], { checksOnEntry }: Plan): Body {
  const { instructions } = meterWithEntryCheck(body, plans);
  return { locals: body.locals, instructions: checksOnEntry ? instructions : instructions.slice(1) };
}

/** A site is an instruction at which its function can pause. */
export function isSite({ op, index }: Instruction, plans: readonly Plan[]): boolean {
  return op === CHECK || op === Op.callIndirect || (op === Op.call && plans[index].pausable);
}

function planFunction(body: Body, plans: readonly Plan[]): Plan {
  const { instructions, tail } = meterWithEntryCheck(body, plans);
  const weight = 1 + instructions[0].index;
  // Any cycle of calls passes through a recursive function or an indirect call, and so meets a check.
  if (weight > MAX_LIGHT_WEIGHT || instructions.some(({ op }) => op === Op.callIndirect)) return { ...RECURSIVE, tail };
  const pausable = instructions.some((each, at) => at > 0 && isSite(each, plans));
  return { weight, tail, checksOnEntry: false, pausable };
}

function meterWithEntryCheck(body: Body, plans: readonly Plan[]): Metered {
  const metered = meter(body.instructions, ({ op, index }) => {
    if (op === Op.call) return plans[index];
    if (op === Op.callIndirect) return INDIRECT_CALL;
    return op === Op.unreachable ? TRAP : ONE_STEP;
  });
  // Entering a function clears its locals, of which it may have thousands.
  metered.instructions[0].index += (body.locals.length >>> 1) + fuelForCompiling(body);
  return metered;
}
