import { type EngineExport, STACK_FLOOR } from "../../admission/engine/names.js";
import { now } from "../../protocol/clock.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Program } from "../../protocol/world.js";
import { Fiber, type GuestFunction, slice } from "../fiber.js";
import { Step } from "../guest.js";
import { ENGINE_IMPORTS, type Importer, setEngine } from "./imports.js";

/** Host code that uses the engine. It yields whenever it has to give the thread back. */
export type Work<Result = void> = Generator<Step, Result, void>;

/** Answers a script's call of the host with a value that the engine takes over, or 0 for undefined. */
export type Server = (count: number, values: number) => Work<number>;

/** The engine seeds `Math.random` with the time in microseconds, which must stay exact as a double. */
const SEED_RANGE_MS = 2 ** 43;

/** One QuickJS runtime in a capped memory of its own. Every call into it is metered and can pause. */
export class Engine implements Importer {
  readonly fiber: Fiber;
  runtime = 0;
  context = 0;
  private readonly resumers = new Map<EngineExport, GuestFunction>();
  private sliceEndsAt = 0;
  /** Where the request that paused the engine wants its result; 0 if the slice's end paused it. */
  private slot = 0;
  private count = 0;
  private values = 0;
  private isServing = false;

  constructor(
    program: Program,
    memoryMb: number,
    private readonly serve: Server,
  ) {
    this.fiber = new Fiber(program, ENGINE_IMPORTS, memoryMb);
  }

  /** Runs `work` until it has to give the thread back. */
  advance(work: Work): Step {
    this.fiber.enter();
    setEngine(this);
    this.sliceEndsAt = slice.endsAt;
    try {
      return work.next().value ?? Step.done;
    } catch (thrown) {
      if (!this.overflowed(thrown)) throw thrown;
      throw new RingfenceError("trapped", "trapped: Maximum call stack size exceeded");
    }
  }

  *start(): Work {
    yield* this.run("initialize");
    this.runtime = yield* this.run("newRuntime");
    yield* this.run("setMaxStackSize", this.runtime, 0);
    this.context = yield* this.run("newContext", this.runtime, 0);
  }

  *run(name: EngineExport, a = 0, b = 0, c = 0, d = 0, e = 0, f = 0): Work<number> {
    const { fiber } = this;
    let result = (fiber.exports[name] as GuestFunction)(a, b, c, d, e, f);
    while (fiber.unwound()) {
      if (this.slot === 0) yield Step.preempted;
      else yield* this.serveRequest();
      result = this.resumerOf(name)();
    }
    return result;
  }

  /** Returns `pointer`. A bug in the engine may be in a script's hands, so its pointers are not trusted. */
  check(pointer: number, length: number): number {
    if (pointer > 0 && length >= 0 && pointer + length <= this.fiber.bytes.length) return pointer;
    throw corrupted();
  }

  word(at: number): number {
    return this.fiber.view.getInt32(this.check(at, 4), true);
  }

  setWord(at: number, value: number): void {
    this.fiber.view.setInt32(this.check(at, 4), value, true);
  }

  zero(pointer: number, length: number): void {
    this.fiber.bytes.fill(0, this.check(pointer, length), pointer + length);
  }

  now(): number {
    return this.context === 0 ? Math.random() * SEED_RANGE_MS : Date.now();
  }

  request(slot: number, count: number, values: number): void {
    // Serving runs none of the script's code, and the host's own stack must not grow at its word.
    if (this.isServing) throw corrupted();
    this.slot = this.check(slot, 4);
    this.count = count;
    this.values = values;
    this.fiber.pause();
  }

  private *serveRequest(): Work {
    const { slot } = this;
    this.slot = 0;
    this.isServing = true;
    this.setWord(slot, yield* this.serve(this.count, this.values));
    this.isServing = false;
    // The fiber renews the slice each time it rebuilds a deep stack, so requests look at the first end.
    if (now() >= this.sliceEndsAt) yield Step.preempted;
  }

  private resumerOf(name: EngineExport): GuestFunction {
    if (!this.resumers.has(name)) this.resumers.set(name, this.fiber.resumerOf(name));
    return this.resumers.get(name) as GuestFunction;
  }

  /** Whether `thrown` is the guard on the C stack. The native stack speaks for itself. */
  private overflowed(thrown: unknown): boolean {
    const stackPointer = this.fiber.exports.stackPointer as GuestFunction;
    return thrown instanceof WebAssembly.RuntimeError && stackPointer() < STACK_FLOOR;
  }
}

export function corrupted(): RingfenceError {
  return new RingfenceError("trapped", "trapped: its JavaScript engine is in a broken state");
}
