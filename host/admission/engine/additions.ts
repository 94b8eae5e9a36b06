// The code that is added to the engine. It is metered with the rest.

import { I32, I64, Op } from "../wasm/opcodes.js";
import { Code } from "./code.js";
import { Frame, RuntimeField, STACK_FLOOR, STACK_POINTER, VALUE_BYTES } from "./names.js";

/** The indices that the added code refers to. */
export interface Places {
  /** Functions. */
  readonly request: number;
  readonly call: number;
  readonly freeValue: number;
  readonly reckon: number;
  /** Globals. */
  readonly runtime: number;
  readonly allowance: number;
  /** The table entry of `track`. */
  readonly tracker: number;
}

const [MEMORY_SIZE, SHIFT_LEFT] = [0x3f, 0x74];
const PAGE_BYTES_LOG = 16;
/** The allocator refuses this much without asking for memory, and no memory is so large. */
const HOPELESS_BYTES = 0x7ff0_0000;

/** Follows each move of the C stack's pointer. The engine's own check throws an error that a script could catch. */
export function stackGuard(): Uint8Array {
  return new Code().op(Op.globalGet, STACK_POINTER).constant(STACK_FLOOR).byte(Op.i32LtS).trapIf().finish();
}

/** `resizeHeap(bytes) -> 1`. It takes an eighth more if it can, and traps at the cap, which no script can catch. */
export function resizeBody(): Uint8Array {
  const code = Code.function();
  const missingPages = (): Code =>
    code
      .local(0)
      .constant(PAGE_BYTES_LOG)
      .byte(Op.i32ShrU)
      .op(MEMORY_SIZE, 0)
      .byte(Op.i32Sub)
      .constant(1)
      .byte(Op.i32Add);
  missingPages().op(MEMORY_SIZE, 0).constant(3).byte(Op.i32ShrU).byte(Op.i32Add).growFails().if();
  missingPages().growFails().trapIf();
  return code.byte(Op.end).constant(1).end();
}

/** Begins `malloc(bytes)`: takes the bytes from the allowance, and calls `reckon` when that runs out. */
export function mallocPreface({ allowance, reckon }: Places): Uint8Array {
  const code = new Code().local(0).op(Op.globalGet, allowance).byte(Op.i32GtU);
  code.if().local(0).op(Op.call, reckon).byte(Op.else);
  code.op(Op.globalGet, allowance).local(0).byte(Op.i32Sub).op(Op.globalSet, allowance);
  return code.byte(Op.end).finish();
}

/**
 * `reckon(bytes)`. This build counts every allocation as 8 bytes, so by itself it would let cycles
 * of large garbage fill the memory. This has it collect once for each quarter of the memory allocated.
 */
export function reckonBody({ runtime, allowance }: Places): Uint8Array {
  const code = Code.function().local(0).constant(HOPELESS_BYTES).byte(Op.i32GtU).if();
  code.constant(-1).growFails().trapIf().byte(Op.end);
  code.op(Op.globalGet, runtime).constant(0).store(I32, RuntimeField.collectionThreshold);
  code.op(MEMORY_SIZE, 0).constant(PAGE_BYTES_LOG - 2);
  return code.byte(SHIFT_LEFT).op(Op.globalSet, allowance).end();
}

/**
 * `(context, slot, count, values, id) -> result`, for a script's call of the host. An import may
 * pause its caller only if it returns nothing, so the host leaves the result in `slot`.
 */
export function requestBody({ request }: Places): Uint8Array {
  return Code.function().local(1).local(2).local(3).op(Op.call, request).local(1).load(I32, 0).end();
}

/** `track(context, promise, reason, isHandled, frame)`: passes those three to the function in `frame`. */
export function trackBody({ call, freeValue }: Places): Uint8Array {
  const [context, promise, reason, isHandled, frame] = [0, 1, 2, 3, 4];
  const code = Code.function();
  const field = (offset: number): Code => code.local(frame).constant(offset).byte(Op.i32Add);
  for (const [at, local] of [promise, reason, isHandled].entries()) {
    code.local(frame).local(local);
    if (local === isHandled) code.byte(Op.i64ExtendI32U);
    code.store(I64, Frame.values + at * VALUE_BYTES);
  }
  code.local(context).local(context);
  field(Frame.function);
  field(Frame.receiver).constant(3);
  return field(Frame.pointers).op(Op.call, call).op(Op.call, freeValue).end();
}

/** `attach(runtime, frame)`: from now on, `reckon` and `track` act on this runtime. */
export function attachBody({ runtime, tracker }: Places): Uint8Array {
  const code = Code.function().local(0).op(Op.globalSet, runtime);
  code.local(0).constant(tracker).store(I32, RuntimeField.rejectionTracker);
  return code.local(0).local(1).store(I32, RuntimeField.rejectionTrackerData).end();
}
