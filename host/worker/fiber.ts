import { now } from "../protocol/clock.js";
import { RingfenceError } from "../protocol/errors.js";
import { MEBIBYTE } from "../protocol/limits.js";
import { type Program, RUNTIME, RUNTIME_EXPORTS, WASM_PAGE_BYTES } from "../protocol/world.js";

export const SLICE_MS = 1;

/** About this many instructions run between two looks at the clock. */
const FUEL = 50_000;
/** Locals that the engine keeps as constants take no native stack, so that alone is no bound. */
const MAX_SAVED_WORDS = 1 << 21;
const SHALLOW_WORDS = 1024;
const NO_WORDS = new Int32Array(0);

/** The slice that is running on this thread. */
export const slice = {
  /** When the guest was last entered: recent enough for most uses, and cheaper than the clock. */
  startedAt: 0,
  endsAt: 0,
  /** How much the host has copied for the guest in it. */
  copiedBytes: 0,
};

export type GuestFunction = (...parameters: number[]) => number;

let running: Fiber | null = null;

/** The same functions serve every instance, so making an instance makes no closures. */
const RUNTIME_FUNCTIONS = {
  refuel: (): number => {
    if (now() >= slice.endsAt) (running as Fiber).pause();
    return FUEL;
  },
  grown: (result: number): number => (running as Fiber).grown(result),
  save: (word: number): void => (running as Fiber).save(word),
  restore: (): number => (running as Fiber).restore(),
};

/**
 * An instance of an admitted module, which can be paused anywhere: the one place that knows how.
 *
 * Call `enter`, then an export, then `unwound`. If that is true the call is paused, and the
 * export's `resumerOf` continues it. Calls made in between may pause too, and are resumed first.
 */
export class Fiber {
  readonly exports: Readonly<Record<string, GuestFunction | undefined>>;
  /** Views of the whole memory. Any guest call may replace them. */
  bytes: Uint8Array;
  view: DataView;
  isOutOfMemory = false;
  private readonly memory: WebAssembly.Memory;
  private readonly unwind: GuestFunction;
  private unwinding = false;
  /** The paused frames. They are out of the guest's reach. */
  private saved = NO_WORDS;
  private depth = 0;

  constructor(program: Program, imports: WebAssembly.Imports, memoryMb: number) {
    const memory = createMemory(program, memoryMb);
    const instance = new WebAssembly.Instance(program.module, {
      ...imports,
      [RUNTIME]: { ...RUNTIME_FUNCTIONS, memory },
    });
    this.memory = memory;
    this.bytes = new Uint8Array(memory.buffer);
    this.view = new DataView(memory.buffer);
    this.exports = instance.exports as Fiber["exports"];
    this.unwind = this.exports[RUNTIME_EXPORTS.unwind] as GuestFunction;
  }

  /** Lets go of the last fiber to run, so that an idle thread does not keep its memory. */
  static leave(): void {
    running = null;
  }

  enter(): void {
    running = this;
  }

  /** From an import that returns nothing: the guest is paused as soon as the import returns. */
  pause(): void {
    this.unwind(1);
    this.unwinding = true;
  }

  unwound(): boolean {
    if (!this.unwinding) return false;
    this.unwinding = false;
    this.unwind(0);
    return true;
  }

  /** There is none for an export that can never pause. */
  resumerOf(name: string): GuestFunction {
    return this.exports[RUNTIME_EXPORTS.resumePrefix + name] as GuestFunction;
  }

  grown(result: number): number {
    this.isOutOfMemory = result < 0;
    this.bytes = new Uint8Array(this.memory.buffer);
    this.view = new DataView(this.memory.buffer);
    return result;
  }

  save(word: number): void {
    if (this.depth === this.saved.length) {
      if (this.depth === MAX_SAVED_WORDS) throw new RangeError("Maximum call stack size exceeded");
      const larger = new Int32Array(Math.max(64, 2 * this.depth));
      larger.set(this.saved);
      this.saved = larger;
    }
    this.saved[this.depth++] = word;
  }

  restore(): number {
    const word = this.saved[--this.depth];
    if (this.depth === 0 && this.saved.length > SHALLOW_WORDS) {
      // Rebuilding a deep stack may have used up the slice, and the guest would never get further.
      slice.endsAt = now() + SLICE_MS;
      this.saved = NO_WORDS;
    }
    return word;
  }
}

function createMemory({ initialPages, maximumPages }: Program, memoryMb: number): WebAssembly.Memory {
  const allowed = Math.floor((memoryMb * MEBIBYTE) / WASM_PAGE_BYTES);
  if (initialPages > allowed) {
    const needed = (initialPages * WASM_PAGE_BYTES) / MEBIBYTE;
    throw new RingfenceError("memory-limit", `needs ${needed} MB just to start; raise its limits.memoryMb`);
  }
  try {
    return new WebAssembly.Memory({ initial: initialPages, maximum: Math.min(maximumPages, allowed) });
  } catch {
    throw new RingfenceError("busy", "could not be given a memory, as the process has no room; stop some services");
  }
}
