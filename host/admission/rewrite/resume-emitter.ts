import { type Instruction, opensBlock } from "../wasm/body.js";
import { I32, Op, type ValueType, VOID } from "../wasm/opcodes.js";
import { Emitter } from "./emitter.js";
import type { Stop } from "./sites.js";
import { inBatches } from "./values.js";

/** A branch table has an entry for every site inside every stop, so a few stops are told apart by comparing. */
const MAX_COMPARISONS = 4;

/**
 * Writes the version of a function that continues a paused call of it. It takes no parameters:
 * it pops the number of the site, jumps there, pops its frame, and runs on as the original would.
 *
 * WebAssembly can only jump to the end of a block. So each sequence of code opens one *landing*
 * block per stop, which ends just before that stop, and branches to the right one on entry:
 *
 *     block block
 *       br_table                 ;; by site, and only while resuming
 *       code                     ;; up to the first stop
 *     end
 *       first stop, more code
 *     end
 *       second stop, the rest
 *
 * A landing ends with nothing on the operand stack, so operands cross it in slots.
 */
export class ResumeEmitter extends Emitter {
  /** The local that holds the site being resumed, and 0 from then on. */
  private readonly site = this.localTypes.push(I32) - 1;
  /** For each site, the level of the landing to branch to. */
  private readonly landings: number[] = [];
  /** The sites of the outermost sequence whose branch has not been written yet. */
  private undispatched: { first: number; last: number } | null = null;

  override emit(): Uint8Array {
    this.code.op(Op.call, this.runtime.restore).op(Op.localSet, this.site);
    return super.emit();
  }

  protected override parameterCount(): number {
    return 0;
  }

  protected override beginSequence(stops: readonly Stop[], first: Instruction): void {
    if (stops.length === 0) return;
    const { base } = this.frame;
    // A switch compiles to hundreds of blocks that begin together. They share the innermost's branch.
    const deferred =
      first === stops[0].instruction &&
      first.op === Op.block &&
      first.blockType?.params.length === 0 &&
      this.operands.length === base;
    this.spill(base);
    for (let at = stops.length - 1; at >= (deferred ? 1 : 0); at--) {
      const stop = stops[at];
      // A site has two blocks: resuming leaves the inner one, and running normally skips to the outer's end.
      if (!opensBlock(stop.instruction.op)) this.open();
      for (let site = stop.first; site <= stop.last; site++) this.landings[site] = this.level;
      this.open();
    }
    this.undispatched ??= { first: stops[0].first, last: stops[stops.length - 1].last };
    if (deferred) return;
    this.dispatch(this.undispatched);
    this.undispatched = null;
    this.reload(base);
  }

  protected override beforeBlock(stop: Stop, inputs: number): void {
    if (this.undispatched) return;
    this.spill(this.frame.base);
    this.close();
    this.reload(this.operands.length - inputs);
    if (stop.instruction.op !== Op.if) return;
    // While resuming, the arm that holds the site is taken, whatever the condition.
    const lastOfThen = stop.inside.at(-1)?.last ?? 0;
    this.code.op(Op.localGet, this.site).byte(Op.i32Const).s32(lastOfThen).byte(Op.i32LeU);
    this.code.op(Op.localGet, this.site).byte(Op.i32Eqz).byte(Op.select);
  }

  protected override afterBlock(results: number): void {
    if (this.operands.length - results === this.frame.base) return;
    this.spill(this.operands.length - results);
    this.reload(this.frame.base);
  }

  protected override check(site: Stop): void {
    this.spill(this.frame.base);
    this.pay(site);
    this.code.byte(Op.i32GeS).op(Op.brIf, 1);
    this.refuel(site);
    this.land(site, this.operands.length);
    this.close();
    this.reload(this.frame.base);
  }

  protected override call(site: Stop, inputs: number, results: readonly ValueType[]): void {
    const height = this.operands.length - inputs;
    if (height > this.frame.base) {
      this.spill(this.frame.base);
      this.reload(height);
    }
    this.writeCall(site.instruction);
    this.pop(inputs);
    this.operands.push(...results);
    this.spill(height);
    this.land(site, height);
    this.module.writeResume(this.code, site.instruction);
    this.spill(height);
    this.close();
    this.unwindIfAsked(site, height);
    this.reload(this.frame.base);
  }

  /** Sends normal running past what follows, which is where resuming at `site` arrives. */
  private land(site: Stop, height: number): void {
    this.code.op(Op.br, 1);
    this.close();
    for (const batch of inBatches(this.savedAt(site, height)).reverse()) {
      this.code.op(Op.call, this.module.restorer(batch.map((local) => this.localTypes[local])));
      for (const local of batch.reverse()) this.code.op(Op.localSet, local);
    }
    this.code.op(Op.i32Const, 0).op(Op.localSet, this.site);
  }

  private dispatch({ first, last }: { first: number; last: number }): void {
    const { code, landings } = this;
    const depthTo = (site: number): number => this.level - landings[site];
    const changes: number[] = [];
    for (let site = first; site < last; site++) if (landings[site] !== landings[site + 1]) changes.push(site);
    code.op(Op.localGet, this.site).byte(Op.if).byte(VOID);
    if (changes.length <= MAX_COMPARISONS) {
      for (const site of changes) {
        code.op(Op.localGet, this.site).byte(Op.i32Const).s32(site).byte(Op.i32LeU).op(Op.brIf, depthTo(site));
      }
      code.op(Op.br, depthTo(last));
    } else {
      code.op(Op.localGet, this.site).byte(Op.i32Const).s32(first).byte(Op.i32Sub);
      code.op(Op.brTable, last - first);
      for (let site = first; site <= last; site++) code.u32(depthTo(site));
    }
    code.byte(Op.end);
  }

  private open(): void {
    this.code.byte(Op.block).byte(VOID);
    this.level++;
  }

  private close(): void {
    this.code.byte(Op.end);
    this.level--;
  }
}
