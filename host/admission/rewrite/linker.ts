import { ByteWriter, tooComplex } from "../wasm/binary.js";
import type { Instruction } from "../wasm/body.js";
import { type FunctionType, formatType } from "../wasm/module.js";
import { I32, Op, type ValueType, VOID } from "../wasm/opcodes.js";
import { Burden } from "./burden.js";
import type { Surroundings } from "./emitter.js";
import type { Runtime } from "./runtime.js";
import { inBatches, restorerBody, saverBody } from "./values.js";

const MAX_CODE_BYTES = 128 * 1024 * 1024;
/** One switch over a whole table would be slow to compile, and past the engine's limit on its cases. */
const GROUP = 256;

/** The rewritten module's types and functions, which grow as the rewriter needs more. */
export class Linker implements Surroundings {
  readonly types: FunctionType[];
  /** The type of every function, imports first, and the bodies of the rest. */
  readonly functions: number[] = [];
  readonly bodies = new Map<number, Uint8Array>();
  /** The resuming version of each pausable function. */
  readonly resumers = new Map<number, number>();
  /** The pausable functions in the table, each with a ticket that is unique among those with its results. */
  readonly tickets = new Map<number, number>();
  readonly burden = new Burden();
  /** The functions that are slow to compile. */
  readonly heavy: number[] = [];
  runtime!: Runtime;
  private codeBytes = 0;
  private readonly typeIndices = new Map<string, number>();
  private readonly holders = new Map<string, number[]>();
  private readonly helpers = new Map<string, number>();

  constructor(
    types: readonly FunctionType[],
    readonly globalTypes: readonly ValueType[],
  ) {
    this.types = [...types];
    for (const [index, type] of types.entries()) this.typeIndices.set(formatType(type), index);
  }

  typeOf(functionIndex: number): FunctionType {
    return this.types[this.functions[functionIndex]];
  }

  /** Adds a function and returns its index. */
  add(type: FunctionType, body?: Uint8Array): number {
    const key = formatType(type);
    if (!this.typeIndices.has(key)) this.typeIndices.set(key, this.types.push(type) - 1);
    const index = this.functions.push(this.typeIndices.get(key) as number) - 1;
    if (body) this.define(index, body);
    return index;
  }

  define(functionIndex: number, body: Uint8Array): void {
    this.codeBytes += body.length;
    if (this.codeBytes > MAX_CODE_BYTES) throw tooComplex();
    this.bodies.set(functionIndex, body);
  }

  addResumer(functionIndex: number, inTable: boolean): void {
    const { results } = this.typeOf(functionIndex);
    this.resumers.set(functionIndex, this.add({ params: [], results }));
    if (!inTable) return;
    const holders = this.holders.get(results.join()) ?? [];
    this.holders.set(results.join(), holders);
    this.tickets.set(functionIndex, holders.push(functionIndex) - 1);
  }

  writeResume(code: ByteWriter, { op, index }: Pick<Instruction, "op" | "index">): void {
    if (op === Op.callIndirect) {
      code.op(Op.call, this.runtime.restore).op(Op.call, this.dispatcher(this.types[index].results));
      return;
    }
    if (this.tickets.has(index)) code.op(Op.call, this.runtime.restore).byte(Op.drop);
    // An import has no resumer: it returns nothing, and the host has finished it by now.
    const resumer = this.resumers.get(index);
    if (resumer !== undefined) code.op(Op.call, resumer);
  }

  saver(types: readonly ValueType[]): number {
    return this.helper(`save ${types}`, { params: types, results: [] }, () => saverBody(this.runtime, types));
  }

  restorer(types: readonly ValueType[]): number {
    return this.helper(`restore ${types}`, { params: [], results: types }, () => restorerBody(this.runtime, types));
  }

  private helper(key: string, type: FunctionType, body: () => Uint8Array): number {
    if (!this.helpers.has(key)) this.helpers.set(key, this.add(type, body()));
    return this.helpers.get(key) as number;
  }

  /** A function that takes a ticket and continues its holder. It picks a group, which picks the holder. */
  private dispatcher(results: readonly ValueType[]): number {
    const type: FunctionType = { params: [I32], results };
    return this.helper(`dispatch ${results}`, type, () => {
      const resumers = (this.holders.get(results.join()) ?? []).map((holder) => this.resumers.get(holder) as number);
      if (resumers.length <= GROUP) return switchBody(resumers, false);
      const groups = inBatches(resumers, GROUP).map((group) => this.add(type, switchBody(group, false)));
      return switchBody(groups, true);
    });
  }
}

/** Calls the target that the ticket names: a resumer, or else a group, which gets the rest of the ticket. */
function switchBody(targets: readonly number[], ofGroups: boolean): Uint8Array {
  const code = new ByteWriter().u32(0);
  for (let blocks = 0; blocks <= targets.length; blocks++) code.op(Op.block, VOID);
  code.op(Op.localGet, 0);
  if (ofGroups) code.byte(Op.i32Const).s32(GROUP).byte(Op.i32DivU);
  code.op(Op.brTable, targets.length);
  for (let depth = 0; depth <= targets.length; depth++) code.u32(depth);
  for (const target of targets) {
    code.byte(Op.end);
    if (ofGroups) code.op(Op.localGet, 0).byte(Op.i32Const).s32(GROUP).byte(Op.i32RemU);
    code.op(Op.call, target).byte(Op.return);
  }
  return code.byte(Op.end).byte(Op.unreachable).byte(Op.end).finish();
}
