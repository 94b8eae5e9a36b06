import { tooComplex } from "../wasm/binary.js";
import { type Body, type Instruction, opensBlock } from "../wasm/body.js";
import { Op } from "../wasm/opcodes.js";

/** About five times that of QuickJS's interpreter loop, the heaviest honest function tried. */
const MAX_FUNCTION_BURDEN = 8_000_000;
const MAX_MODULE_BURDEN = 600_000_000;
/** A function past this would hold a worker for over ten milliseconds or so while it is compiled. */
const HEAVY_BURDEN = 200_000;

const PER_EDGE = 128;
const SITE_EDGES = 4;
const LOOP_EDGES = 16;
const PER_INSTRUCTION = 8;
const BURDEN_PER_FUEL = 128;
const MAX_ENTRY_FUEL = 16_384;

/**
 * The engine compiles a function when it is first called, on the caller's thread. Charging a share
 * of that on every call keeps a run of first calls from passing between two looks at the clock.
 */
export function fuelForCompiling({ instructions, locals }: Body): number {
  let burden = 0;
  for (const { op, depths } of instructions) {
    const edges = depths?.length ?? (opensBlock(op) || op === Op.brIf || op === Op.call ? 1 : 0);
    burden += PER_INSTRUCTION + edges * (PER_EDGE + locals.length);
  }
  return Math.min(Math.floor(burden / BURDEN_PER_FUEL), MAX_ENTRY_FUEL);
}

/**
 * An estimate of what a module costs the engine to compile. That work cannot be metered or stopped,
 * and it is not linear: at every edge of the control flow the engine copies the state of every
 * local and operand, and for every loop it searches the function. Unchecked, a module of 40 KB
 * held a thread for seconds and took a gigabyte.
 */
export class Burden {
  private ofModule = 0;
  private ofFunction = 0;
  private length = 0;

  /** Whether the function that was last counted is heavy. */
  endFunction(): boolean {
    const isHeavy = this.ofFunction > HEAVY_BURDEN;
    this.ofFunction = 0;
    return isHeavy;
  }

  beginFunction(length: number, locals: number): void {
    this.ofFunction = 0;
    this.length = length;
    this.add(locals);
  }

  /** `state` grows with the locals, operands and open blocks at `instruction`. */
  count({ op, depths }: Instruction, isSite: boolean, state: number): void {
    if (op === Op.loop) this.add(LOOP_EDGES * (PER_EDGE + state) + this.length / 8);
    else if (op === Op.block || op === Op.if || op === Op.br || op === Op.brIf) this.add(PER_EDGE + state);
    else if (depths) this.add(depths.length + new Set(depths).size * (PER_EDGE + state));
    else this.add(isSite ? SITE_EDGES * (PER_EDGE + state) : PER_INSTRUCTION);
  }

  private add(burden: number): void {
    this.ofFunction += burden;
    this.ofModule += burden;
    if (this.ofFunction > MAX_FUNCTION_BURDEN || this.ofModule > MAX_MODULE_BURDEN) throw tooComplex();
  }
}
