import { tooComplex } from "../wasm/binary.js";
import type { Instruction } from "../wasm/body.js";
import { Op } from "../wasm/opcodes.js";

/** About five times that of QuickJS's interpreter loop, the heaviest honest function tried. */
const MAX_FUNCTION_BURDEN = 8_000_000;
const MAX_MODULE_BURDEN = 600_000_000;

const PER_EDGE = 128;
const SITE_EDGES = 4;
const LOOP_EDGES = 16;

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
    else this.add(isSite ? SITE_EDGES * (PER_EDGE + state) : 8);
  }

  private add(burden: number): void {
    this.ofFunction += burden;
    this.ofModule += burden;
    if (this.ofFunction > MAX_FUNCTION_BURDEN || this.ofModule > MAX_MODULE_BURDEN) throw tooComplex();
  }
}
