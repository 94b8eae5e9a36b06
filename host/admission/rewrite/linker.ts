import { ByteWriter, tooComplex } from "../wasm/binary.js";
import type { Instruction } from "../wasm/body.js";
import { type FunctionType, formatType } from "../wasm/module.js";
import { Op, type ValueType, VOID } from "../wasm/opcodes.js";
import type { Surroundings } from "./emitter.js";
import type { Runtime } from "./runtime.js";

const MAX_CODE_BYTES = 128 * 1024 * 1024;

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
  runtime!: Runtime;
  private codeBytes = 0;
  private readonly typeIndices = new Map<string, number>();
  private readonly holders = new Map<string, number[]>();
  private readonly dispatchers = new Map<string, number>();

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
      code.op(Op.call, this.dispatcher(this.types[index].results));
      return;
    }
    if (this.tickets.has(index)) code.op(Op.call, this.runtime.restore).byte(Op.drop);
    // An import has no resumer: it returns nothing, and the host has finished it by now.
    const resumer = this.resumers.get(index);
    if (resumer !== undefined) code.op(Op.call, resumer);
  }

  /** A function that pops a ticket and continues its holder. */
  private dispatcher(results: readonly ValueType[]): number {
    const known = this.dispatchers.get(results.join());
    if (known !== undefined) return known;
    const holders = this.holders.get(results.join()) ?? [];
    const code = new ByteWriter().u32(0);
    for (let blocks = 0; blocks <= holders.length; blocks++) code.byte(Op.block).byte(VOID);
    code.op(Op.call, this.runtime.restore).op(Op.brTable, holders.length);
    for (let depth = 0; depth <= holders.length; depth++) code.u32(depth);
    for (const holder of holders)
      code
        .byte(Op.end)
        .op(Op.call, this.resumers.get(holder) as number)
        .byte(Op.return);
    code.byte(Op.end).byte(Op.unreachable).byte(Op.end);
    const dispatcher = this.add({ params: [], results }, code.finish());
    this.dispatchers.set(results.join(), dispatcher);
    return dispatcher;
  }
}
