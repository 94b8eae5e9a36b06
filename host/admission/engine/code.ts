import { ByteWriter } from "../wasm/binary.js";
import { type CoreModule, Section } from "../wasm/module.js";
import { F32, F64, I32, I64, Op, type ValueType, VOID } from "../wasm/opcodes.js";

const FUNCREF = 0x70;
/** A store's opcode is this far past that of the load of its type. */
const LOAD_TO_STORE = 0x0e;
const LOADS: Partial<Record<ValueType, number>> = { [I32]: 0x28, [I64]: 0x29, [F32]: 0x2a, [F64]: 0x2b };

/** Writes the instructions of a function that is added to the engine. */
export class Code extends ByteWriter {
  static function(locals: readonly ValueType[] = []): Code {
    const code = new Code();
    return code.vector(locals, (type) => code.u32(1).byte(type));
  }

  constant(value: number): this {
    return this.byte(Op.i32Const).s32(value);
  }

  local(index: number): this {
    return this.op(Op.localGet, index);
  }

  load(type: ValueType, offset: number): this {
    return this.op(LOADS[type] as number, 0).u32(offset);
  }

  store(type: ValueType, offset: number): this {
    return this.op((LOADS[type] as number) + LOAD_TO_STORE, 0).u32(offset);
  }

  /** Leaves whether the memory refused to grow by the pages on the stack. */
  growFails(): this {
    return this.op(Op.memoryGrow, 0).constant(0).byte(Op.i32LtS);
  }

  if(): this {
    return this.byte(Op.if).byte(VOID);
  }

  trapIf(): this {
    return this.if().byte(Op.unreachable).byte(Op.end);
  }

  end(): Uint8Array {
    return this.byte(Op.end).finish();
  }
}

export function addType(module: CoreModule, params: ValueType[], results: ValueType[]): number {
  return module.types.push({ params, results }) - 1;
}

/** Returns the function's index. */
export function addFunction(module: CoreModule, type: number, body: Uint8Array): number {
  module.bodies.push(body);
  return module.imports.length + module.functions.push(type) - 1;
}

export function addGlobal(module: CoreModule, value: number): number {
  const bytes = new Code().bytes([I32, 1]).constant(value).end();
  return module.globals.push({ type: I32, bytes }) - 1;
}

/** The entry that `addToTable` fills next. The engine's one run of entries starts at 1, since 0 is C's null. */
export function nextTableEntry({ elements }: CoreModule): number {
  return 1 + elements[0].functions.length;
}

export function addToTable(module: CoreModule, added: readonly number[]): void {
  const [{ offset, functions }] = module.elements;
  module.elements = [{ offset, functions: [...functions, ...added] }];
  module.raw.set(Section.table, new Code().bytes([1, FUNCREF]).op(0, nextTableEntry(module)).finish());
}
