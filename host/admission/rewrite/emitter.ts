import { MEBIBYTE } from "../../protocol/limits.js";
import { ByteWriter } from "../wasm/binary.js";
import { type Body, type Instruction, opensBlock } from "../wasm/body.js";
import type { FunctionType } from "../wasm/module.js";
import { I32, Op, PLAIN_OPS, type PlainOp, type ValueType, VOID } from "../wasm/opcodes.js";
import type { Burden } from "./burden.js";
import { membersOf } from "./liveness.js";
import { CHECK } from "./meter.js";
import type { Runtime } from "./runtime.js";
import type { Sites, Stop } from "./sites.js";
import { inBatches, writeLocals, writeZero } from "./values.js";

const MAX_OUTPUT_BYTES = 2 * MEBIBYTE;
/** The meter cannot see copies to slots, so more than this many at once pay for themselves. */
const MAX_FREE_COPIES = 16;

/** What an emitter needs to know of the rewritten module. */
export interface Surroundings {
  readonly runtime: Runtime;
  readonly burden: Burden;
  readonly types: readonly FunctionType[];
  readonly globalTypes: readonly ValueType[];
  typeOf(functionIndex: number): FunctionType;
  /** The functions that push values of `types` on the saved stack, and pop them. */
  saver(types: readonly ValueType[]): number;
  restorer(types: readonly ValueType[]): number;
  /** Writes code that continues the paused callee of `call`, and leaves its results. */
  writeResume(code: ByteWriter, call: Instruction): void;
}

export interface Subject extends Body {
  readonly type: FunctionType;
  readonly sites: Sites;
  /** For a function in the table: what it saves last, so that an indirect caller can find it again. */
  readonly ticket: number | null;
}

export interface Frame {
  readonly type: FunctionType;
  /** The height of the operand stack below the frame's own values. */
  readonly base: number;
  /** How many blocks are open in the output around the frame's own. */
  readonly level: number;
  readonly stop: Stop | undefined;
}

/**
 * Writes the version of a function that ordinary calls run. After each site it tests one global,
 * and if that is set it saves what is live and returns. It has no code for resuming, which is the
 * job of a second version: see `ResumeEmitter`.
 *
 * Code cannot reach operands below the current block's, so on the way to a site they are copied
 * to *slots*: locals, one for each height and type. The engine's optimizer removes the copies.
 */
export class Emitter {
  protected readonly code = new ByteWriter(MAX_OUTPUT_BYTES);
  protected readonly runtime: Runtime;
  protected readonly localTypes: ValueType[];
  protected readonly operands: ValueType[] = [];
  protected readonly frames: Frame[] = [];
  /** How many blocks are open in the output. */
  protected level = 0;
  private readonly slots = new Map<number, number>();

  constructor(
    protected readonly subject: Subject,
    protected readonly module: Surroundings,
  ) {
    this.runtime = module.runtime;
    this.localTypes = [...subject.type.params, ...subject.locals];
  }

  emit(): Uint8Array {
    const { instructions, type, sites } = this.subject;
    this.module.burden.beginFunction(instructions.length, this.localTypes.length);
    this.frames.push({ type: { params: [], results: type.results }, base: 0, level: this.level++, stop: undefined });
    this.beginSequence(sites.top, instructions[0]);
    for (let at = 0; at < instructions.length; at++) this.instruction(instructions[at], instructions[at + 1]);
    const body = writeLocals(new ByteWriter(), this.localTypes.slice(this.parameterCount()));
    return body.bytes(this.code.finish()).finish();
  }

  protected parameterCount(): number {
    return this.subject.type.params.length;
  }

  /** Called at the start of the function, of a block that holds sites, and of its `else`. */
  protected beginSequence(_stops: readonly Stop[], _first: Instruction): void {}

  /** Called before a block that holds sites, with its parameters and condition on the stack. */
  protected beforeBlock(_stop: Stop, inputs: number): void {
    this.copyToSlots(inputs);
  }

  /** Called after the end of a block that holds sites, with its results on the stack. */
  protected afterBlock(_results: number): void {}

  protected check(site: Stop): void {
    this.copyToSlots(0);
    this.pay(site);
    this.code.byte(Op.i32LtS).byte(Op.if).byte(VOID);
    this.refuel(site);
    this.code.byte(Op.end);
  }

  protected call(site: Stop, inputs: number, results: readonly ValueType[]): void {
    this.copyToSlots(inputs);
    this.writeCall(site.instruction);
    this.pop(inputs);
    this.unwindIfAsked(site, this.operands.length);
    this.operands.push(...results);
  }

  /** Takes the check's cost, and leaves the fuel and a zero to compare it with. */
  protected pay({ instruction }: Stop): void {
    this.charge(instruction.index);
    this.code.op(Op.globalGet, this.runtime.fuel).op(Op.i32Const, 0);
  }

  protected refuel(site: Stop): void {
    this.code.op(Op.call, this.runtime.refuel).op(Op.globalSet, this.runtime.fuel);
    this.unwindIfAsked(site, this.operands.length);
  }

  protected unwindIfAsked(site: Stop, height: number): void {
    const { code, runtime, subject } = this;
    code.op(Op.globalGet, runtime.unwinding).byte(Op.if).byte(VOID);
    const marks = subject.ticket === null ? [site.first] : [site.first, subject.ticket];
    const values = [
      ...this.savedAt(site, height).map((index) => ({ op: Op.localGet, index, type: this.localTypes[index] })),
      ...marks.map((index) => ({ op: Op.i32Const, index, type: I32 as ValueType })),
    ];
    for (const batch of inBatches(values)) {
      for (const { op, index } of batch) op === Op.localGet ? code.op(op, index) : code.byte(op).s32(index);
      code.op(Op.call, this.module.saver(batch.map(({ type }) => type)));
    }
    for (const type of subject.type.results) writeZero(code, type);
    code.byte(Op.return).byte(Op.end);
  }

  /** The locals that hold a paused frame: the live ones, and the slots below `height`. */
  protected savedAt(site: Stop, height: number): number[] {
    const saved = membersOf(this.subject.sites.live.get(site.instruction) as bigint);
    for (let at = 0; at < height; at++) saved.push(this.slot(at));
    // In order of type, so that few savers and restorers serve every site.
    return saved.sort((first, second) => this.localTypes[first] - this.localTypes[second]);
  }

  protected writeCall(call: Instruction): void {
    this.code.op(call.op, call.index);
    if (call.op === Op.callIndirect) this.code.u32(0);
  }

  protected get frame(): Frame {
    return this.frames[this.frames.length - 1];
  }

  /** Moves the operands from `height` up into their slots. */
  protected spill(height: number): void {
    const copies = this.operands.length - height;
    if (copies > MAX_FREE_COPIES) this.charge(2 * copies);
    for (let at = this.operands.length - 1; at >= height; at--) this.code.op(Op.localSet, this.slot(at));
  }

  protected reload(height: number): void {
    for (let at = height; at < this.operands.length; at++) this.code.op(Op.localGet, this.slot(at));
  }

  protected pop(count: number): void {
    this.operands.length -= count;
  }

  private charge(cost: number): void {
    const { fuel } = this.runtime;
    this.code.op(Op.globalGet, fuel).byte(Op.i32Const).s32(cost).byte(Op.i32Sub).op(Op.globalSet, fuel);
  }

  /** Copies the frame's operands to their slots, if it has any below the top `inputs`. */
  private copyToSlots(inputs: number): void {
    if (this.operands.length - inputs === this.frame.base) return;
    this.spill(this.frame.base);
    this.reload(this.frame.base);
  }

  private slot(height: number): number {
    const type = this.operands[height];
    const key = height * 128 + type;
    let local = this.slots.get(key);
    if (local === undefined) {
      local = this.localTypes.push(type) - 1;
      this.slots.set(key, local);
    }
    return local;
  }

  private instruction(instruction: Instruction, next: Instruction): void {
    const { op, index } = instruction;
    const stop = this.subject.sites.stops.get(instruction);
    const state = this.localTypes.length + this.operands.length + (this.frames.length >>> 2);
    this.module.burden.count(instruction, stop !== undefined, state);
    if (op === CHECK) {
      this.check(stop as Stop);
    } else if (op === Op.call || op === Op.callIndirect) {
      const { params, results } = op === Op.call ? this.module.typeOf(index) : this.module.types[index];
      const inputs = params.length + (op === Op.call ? 0 : 1);
      if (stop) {
        this.call(stop, inputs, results);
        return;
      }
      this.writeCall(instruction);
      this.pop(inputs);
      this.operands.push(...results);
    } else if (opensBlock(op)) {
      this.openBlock(instruction, stop, next);
    } else if (op === Op.else || op === Op.end) {
      this.closeSequence(op, next);
    } else if (op === Op.br || op === Op.brIf) {
      this.code.op(op, this.depthOf(index));
      if (op === Op.brIf) this.pop(1);
    } else if (instruction.depths) {
      this.code.op(op, instruction.depths.length - 1);
      for (const depth of instruction.depths) this.code.u32(this.depthOf(depth));
    } else {
      this.copy(instruction);
      this.track(instruction);
      if (op === Op.memoryGrow) this.code.op(Op.call, this.runtime.grown);
    }
  }

  private openBlock(instruction: Instruction, stop: Stop | undefined, next: Instruction): void {
    const type = instruction.blockType as FunctionType;
    const condition = instruction.op === Op.if ? 1 : 0;
    if (stop) this.beforeBlock(stop, type.params.length + condition);
    this.copy(instruction);
    this.pop(condition);
    this.frames.push({ type, base: this.operands.length - type.params.length, level: this.level++, stop });
    if (stop) this.beginSequence(stop.inside, next);
  }

  private closeSequence(op: number, next: Instruction): void {
    const { type, base, stop } = this.frame;
    this.code.byte(op);
    this.operands.length = base;
    this.operands.push(...(op === Op.else ? type.params : type.results));
    if (op === Op.else) {
      if (stop) this.beginSequence(stop.insideElse, next);
      return;
    }
    this.frames.pop();
    this.level--;
    if (stop) this.afterBlock(type.results.length);
  }

  private depthOf(originalDepth: number): number {
    return this.level - 1 - this.frames[this.frames.length - 1 - originalDepth].level;
  }

  private copy({ bytes, start, end }: Instruction): void {
    this.code.bytes(bytes, start, end);
  }

  /** Applies an instruction that neither branches nor calls to the operand types. */
  private track({ op, index }: Instruction): void {
    if (op === Op.localGet) this.operands.push(this.localTypes[index]);
    else if (op === Op.globalGet) this.operands.push(this.module.globalTypes[index]);
    else if (op === Op.localSet || op === Op.globalSet) this.pop(1);
    else if (op === Op.select || op === Op.selectTyped) this.pop(2);
    else if (PLAIN_OPS.has(op)) {
      const { pops, pushes } = PLAIN_OPS.get(op) as PlainOp;
      this.pop(pops);
      if (pushes !== null) this.operands.push(pushes);
    }
  }
}
