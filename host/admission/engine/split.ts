// Cuts a large function into many small ones.
//
// Made pausable, the interpreter's loop is so large that V8 gives it a cruder register allocator:
// it runs ten times slower, in a frame of over 100 KB, and `fib(27)` overflows the stack.
//
// So its locals move to a frame on the C stack, and the code from each branch target to the next
// jump becomes a *piece*: a function of that frame, which returns the table entry of the piece to
// run next. The function itself only calls pieces, until one returns 0.

import { liveLocals, membersOf } from "../rewrite/liveness.js";
import { writeZero } from "../rewrite/values.js";
import { decodeBody, Instruction, jumps, opensBlock } from "../wasm/body.js";
import { type CoreModule, type FunctionType, typeOfFunction } from "../wasm/module.js";
import { F32, F64, I32, I64, Op, type ValueType, VOID } from "../wasm/opcodes.js";
import { addFunction, addToTable, addType, Code, nextTableEntry } from "./code.js";
import { STACK_POINTER } from "./names.js";
import { type Block, outline } from "./outline.js";

/** A piece's one parameter, and its locals: one of each type to hold a value for a moment, and a condition. */
const FRAME = 0;
const HOLDERS: readonly ValueType[] = [I32, I64, F32, F64];
const CONDITION = 1 + HOLDERS.length;

/** A jump to a piece this short copies it instead, so that a bytecode and its dispatch are one call. */
const MAX_COPIED_LENGTH = 48;
const MAX_COPIES_DEEP = 4;
const SLOT_BYTES = 8;
const FINISHED = 0;

/** Where a piece starts, and the type of the value that it finds in the frame's first slot. */
interface Label {
  readonly at: number;
  readonly value: ValueType | undefined;
}

export function splitFunction(module: CoreModule, functionIndex: number): void {
  const at = functionIndex - module.imports.length;
  module.bodies[at] = new Splitter(module, typeOfFunction(module, functionIndex), module.bodies[at]).run();
}

class Splitter {
  private readonly instructions: readonly Instruction[];
  private readonly blocks: readonly Block[];
  private readonly localTypes: readonly ValueType[];
  private readonly firstEntry: number;
  /** What the new table entries are to hold. It grows as pieces are written. */
  private readonly entries: Label[] = [];
  /** The first entry of each run, by the positions of its labels. */
  private readonly runs = new Map<string, number>();

  constructor(
    private readonly module: CoreModule,
    private readonly type: FunctionType,
    body: Uint8Array,
  ) {
    const { locals, instructions } = decodeBody(body, module.types);
    this.instructions = instructions;
    this.blocks = outline(module, type, instructions);
    this.localTypes = [...type.params, ...locals];
    this.firstEntry = nextTableEntry(module);
  }

  /** Adds the pieces, and returns the function's new body. */
  run(): Uint8Array {
    const { module } = this;
    const pieceType = addType(module, [I32], [I32]);
    const driver = this.driver(pieceType, this.entryOf([{ at: 0, value: undefined }]));
    const pieces = new Map<number, number>();
    for (const label of this.entries) {
      if (pieces.has(label.at)) continue;
      const code = Code.function([...HOLDERS, I32]);
      this.writePiece(code, label, 0);
      pieces.set(label.at, addFunction(module, pieceType, code.end()));
    }
    addToTable(
      module,
      this.entries.map(({ at }) => pieces.get(at) as number),
    );
    return driver;
  }

  private driver(pieceType: number, firstPiece: number): Uint8Array {
    const { params, results } = this.type;
    const [frame, next] = [params.length, params.length + 1];
    const frameBytes = (slotOf(this.localTypes.length) + 15) & ~15;
    const code = Code.function([I32, I32]).op(Op.globalGet, STACK_POINTER).constant(frameBytes).byte(Op.i32Sub);
    code.op(Op.localTee, frame).op(Op.globalSet, STACK_POINTER);
    const entry = Instruction.of(Op.drop, 0);
    for (const local of membersOf(liveLocals([entry, ...this.instructions], new Set([entry])).get(entry) as bigint)) {
      code.local(frame);
      if (local < params.length) code.local(local);
      else writeZero(code, this.localTypes[local]);
      code.store(this.localTypes[local], slotOf(local));
    }
    code.constant(firstPiece).op(Op.localSet, next).op(Op.loop, VOID);
    code.local(frame).local(next).op(Op.callIndirect, pieceType).u32(0).op(Op.localTee, next).op(Op.brIf, 0);
    code.byte(Op.end).local(frame).constant(frameBytes).byte(Op.i32Add).op(Op.globalSet, STACK_POINTER);
    for (const result of results) code.local(frame).load(result, 0);
    return code.end();
  }

  /** Writes from `label` to the jump that ends the piece. `copies` is how many pieces this is copied into. */
  private writePiece(code: Code, label: Label, copies: number): void {
    if (label.at === this.instructions.length) {
      code.constant(FINISHED).byte(Op.return);
      return;
    }
    if (label.value) code.local(FRAME).load(label.value, 0);
    for (let at = label.at; ; at++) {
      const { op } = this.instructions[at];
      const block = this.blocks[at];
      if (!block.isCut || !(opensBlock(op) || op === Op.else || op === Op.end)) {
        this.writeInstruction(code, at, copies);
      } else if (op === Op.if) {
        code.byte(Op.i32Eqz).if();
        this.writeJump(code, { at: (block.elseAt ?? block.end) + 1, value: undefined }, copies);
        code.byte(Op.end);
      } else if (this.endsPiece(at)) {
        this.writeBranch(code, block, copies);
      }
      if (this.endsPiece(at)) return;
    }
  }

  private endsPiece(at: number): boolean {
    const { op } = this.instructions[at];
    const block = this.blocks[at];
    return block.isCut && (jumps(op) || op === Op.loop || op === Op.else || (op === Op.end && block.op !== Op.loop));
  }

  private writeInstruction(code: Code, at: number, copies: number): void {
    const { op, index, depths, bytes, start, end } = this.instructions[at];
    const isBranch = op === Op.br || op === Op.brIf || op === Op.return;
    const target = isBranch ? this.targetOf(at, op === Op.return ? Number.POSITIVE_INFINITY : index) : null;
    if (op === Op.localGet) {
      code.local(FRAME).load(this.localTypes[index], slotOf(index));
    } else if (op === Op.localSet || op === Op.localTee) {
      writeStore(code, this.localTypes[index], slotOf(index));
      if (op === Op.localTee) code.local(holderOf(this.localTypes[index]));
    } else if (depths) {
      this.writeSwitch(code, at, depths, copies);
    } else if (!target?.isCut) {
      code.bytes(bytes, start, end);
    } else if (op === Op.brIf) {
      const label = labelOf(target);
      if (label.value) {
        writeStore(code.op(Op.localSet, CONDITION), label.value, 0);
        code.local(holderOf(label.value)).local(CONDITION);
      }
      this.writeJump(code.if(), label, copies);
      code.byte(Op.end);
    } else {
      this.writeBranch(code, target, copies);
    }
  }

  private writeSwitch(code: Code, at: number, depths: readonly number[], copies: number): void {
    const targets = depths.map((depth) => this.targetOf(at, depth));
    const exits = [...new Set(targets.filter(({ isCut }) => isCut))];
    if (exits.some((exit) => labelOf(exit).value)) throw new Error("a switch that carries a value cannot be split");
    const last = targets.length - 1;
    code.op(Op.localSet, CONDITION);
    if (targets.every(({ isCut, parent }) => isCut && parent !== null)) {
      // The table does the switching, so it costs no jump of its own.
      code.local(CONDITION).constant(last).local(CONDITION).constant(last).byte(Op.i32LeU).byte(Op.select);
      code.constant(this.entryOf(targets.map(labelOf))).bytes([Op.i32Add, Op.return]);
      return;
    }
    for (const _ of exits) code.op(Op.block, VOID);
    code.local(CONDITION).op(Op.brTable, last);
    for (const [nth, target] of targets.entries()) {
      code.u32(target.isCut ? exits.indexOf(target) : depths[nth] + exits.length);
    }
    for (const exit of exits) this.writeJump(code.byte(Op.end), labelOf(exit), copies);
  }

  private writeBranch(code: Code, target: Block, copies: number): void {
    const label = labelOf(target);
    if (label.value) writeStore(code, label.value, 0);
    this.writeJump(code, label, copies);
  }

  private writeJump(code: Code, label: Label, copies: number): void {
    const isExit = label.at === this.instructions.length;
    if (isExit || (copies < MAX_COPIES_DEEP && this.isShort(label))) this.writePiece(code, label, copies + 1);
    else code.constant(this.entryOf([label])).byte(Op.return);
  }

  private isShort(label: Label): boolean {
    for (let at = label.at, length = 0; length <= MAX_COPIED_LENGTH; at++) {
      const { op } = this.instructions[at];
      if (op === Op.call || op === Op.callIndirect) return false;
      if (this.endsPiece(at)) return true;
      if (op !== Op.block) length++;
    }
    return false;
  }

  private targetOf(at: number, depth: number): Block {
    let block = this.blocks[at];
    for (let left = depth; left > 0 && block.parent; left--) block = block.parent;
    return block;
  }

  /** The first of a run of table entries that holds the pieces of `labels`. */
  private entryOf(labels: readonly Label[]): number {
    const key = labels.map(({ at }) => at).join();
    if (!this.runs.has(key)) this.runs.set(key, this.firstEntry + this.entries.push(...labels) - labels.length);
    return this.runs.get(key) as number;
  }
}

function labelOf({ op, start, end, result }: Block): Label {
  return op === Op.loop ? { at: start + 1, value: undefined } : { at: end + 1, value: result };
}

function slotOf(local: number): number {
  return (1 + local) * SLOT_BYTES;
}

function holderOf(type: ValueType): number {
  return 1 + HOLDERS.indexOf(type);
}

/** Moves the top operand into the frame. It stays in its holder too. */
function writeStore(code: Code, type: ValueType, offset: number): void {
  code.op(Op.localSet, holderOf(type)).local(FRAME).local(holderOf(type)).store(type, offset);
}
