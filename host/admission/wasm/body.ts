import { NO_BYTES } from "../../protocol/bytes.js";
import { ByteReader, rejected, unsupported } from "./binary.js";
import type { FunctionType } from "./module.js";
import { BULK_PREFIX, featureOf, Op, PLAIN_OPS, SIMD_PREFIX, type ValueType, VOID, valueType } from "./opcodes.js";

/** These keep the engine's compile time for one function, which a worker pays, to milliseconds. */
export const MAX_FUNCTION_BYTES = 1024 * 1024;
export const MAX_LOCALS = 4096;

export class Instruction {
  /** A local, global, function, type or branch depth; for a meter check, its cost. */
  index = 0;
  /** The type of a block, loop or if. */
  blockType: FunctionType | null = null;
  /** The depths of a `br_table`, its default last. */
  depths: readonly number[] | null = null;
  /** Where the instruction stands in the bytes that it was read from. */
  bytes = NO_BYTES;
  start = 0;
  end = 0;

  constructor(readonly op: number) {}

  static of(op: number, index: number): Instruction {
    const instruction = new Instruction(op);
    instruction.index = index;
    return instruction;
  }

  clone(): Instruction {
    return Object.assign(new Instruction(this.op), this);
  }
}

export interface Body {
  /** The locals that it declares, after its parameters. */
  readonly locals: readonly ValueType[];
  /** Without the code that follows a jump in its block, so every operand has a known type. */
  readonly instructions: readonly Instruction[];
}

const NO_VALUES: FunctionType = { params: [], results: [] };

export function opensBlock(op: number): boolean {
  return op === Op.block || op === Op.loop || op === Op.if;
}

export function jumps(op: number): boolean {
  return op === Op.br || op === Op.brTable || op === Op.return || op === Op.unreachable;
}

/** Safe on any bytes. Refuses by name every instruction that the rewriter does not understand. */
export function decodeBody(bytes: Uint8Array, types: readonly FunctionType[]): Body {
  if (bytes.length > MAX_FUNCTION_BYTES) {
    throw rejected(`the module has a function of ${bytes.length} bytes; split it into functions of 1 MiB at most`);
  }
  const reader = new ByteReader(bytes);
  const locals: ValueType[] = [];
  reader.vector(() => {
    const count = reader.u32();
    const type = valueType(reader.byte());
    if (locals.length + count > MAX_LOCALS) {
      throw rejected(`the module has a function with more than ${MAX_LOCALS} locals; split it`);
    }
    for (let added = 0; added < count; added++) locals.push(type);
  });
  const instructions: Instruction[] = [];
  /** 0 in live code; otherwise 1 plus the number of blocks opened since the jump. */
  let dead = 0;
  while (!reader.done) {
    const instruction = decodeInstruction(reader, types);
    const { op } = instruction;
    if (dead > 0 && opensBlock(op)) dead++;
    else if (dead > 1 && op === Op.end) dead--;
    else if (dead === 0 || (dead === 1 && (op === Op.end || op === Op.else))) {
      instructions.push(instruction);
      dead = jumps(op) ? 1 : 0;
    }
  }
  return { locals, instructions };
}

/** A run of the rewriter's own code. Its blocks need not match up. */
export function decodeCode(bytes: Uint8Array): Instruction[] {
  const reader = new ByteReader(bytes);
  const instructions: Instruction[] = [];
  while (!reader.done) instructions.push(decodeInstruction(reader, []));
  return instructions;
}

function decodeInstruction(reader: ByteReader, types: readonly FunctionType[]): Instruction {
  const start = reader.offset;
  const first = reader.byte();
  const prefixed = first === BULK_PREFIX || first === SIMD_PREFIX;
  const instruction = new Instruction(prefixed ? (first << 16) | Math.min(reader.u32(), 0xffff) : first);
  switch (instruction.op) {
    case Op.unreachable:
    case Op.else:
    case Op.end:
    case Op.return:
    case Op.select:
      break;
    case Op.block:
    case Op.loop:
    case Op.if:
      instruction.blockType = decodeBlockType(reader, types);
      break;
    case Op.br:
    case Op.brIf:
    case Op.call:
    case Op.localGet:
    case Op.localSet:
    case Op.localTee:
    case Op.globalGet:
    case Op.globalSet:
      instruction.index = reader.u32();
      break;
    case Op.brTable:
      instruction.depths = [...reader.vector(() => reader.u32()), reader.u32()];
      break;
    case Op.callIndirect:
      instruction.index = reader.u32();
      reader.u32();
      break;
    case Op.selectTyped:
      reader.vector(() => valueType(reader.byte()));
      break;
    default: {
      const plain = PLAIN_OPS.get(instruction.op);
      if (!plain) throw unsupported(featureOf(instruction.op));
      plain.skipImmediates(reader);
    }
  }
  instruction.bytes = reader.bytes;
  instruction.start = start;
  instruction.end = reader.offset;
  return instruction;
}

function decodeBlockType(reader: ByteReader, types: readonly FunctionType[]): FunctionType {
  const first = reader.byte();
  if (first === VOID) return NO_VALUES;
  if (first > VOID && first < 0x80) return { params: [], results: [valueType(first)] };
  reader.offset--;
  const type = types[reader.u32()];
  if (!type) throw reader.malformed();
  return type;
}
