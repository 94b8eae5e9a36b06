import { createHash } from "node:crypto";
import { checkModule, rewrite } from "#host/admission/rewrite/rewrite.js";
import { RUNTIME, RUNTIME_EXPORTS } from "#host/protocol/world.js";

// Runs a module as it came and as it is rewritten, with none of the host around it.
// A module may import `test.note(i32)`, which may pause, and `test.count() -> i32`, which may not.

export function rewritten(bytes) {
  const module = checkModule(bytes);
  return { module: new WebAssembly.Module(rewrite(module)), memory: module.memory };
}

/** A module as it came. It must export its memory, if it has one, as `memory`. */
export class PlainMachine {
  notes = [];

  constructor(bytes, imports = {}) {
    const test = { note: (value) => this.notes.push(value), count: () => this.notes.length };
    this.exports = new WebAssembly.Instance(new WebAssembly.Module(bytes), { test, ...imports }).exports;
    this.memory = this.exports.memory;
  }

  call(name, ...args) {
    return this.exports[name](...args);
  }
}

/** A rewritten module, under a host that grants `fuel()` and pauses whenever `shouldPause()`. */
export class MeteredMachine {
  notes = [];
  saved = [];
  grown = [];
  refuels = 0;
  pauses = 0;
  unwinding = false;

  constructor({ module, memory }, { fuel, shouldPause }, imports = {}) {
    const offerPause = () => {
      if (this.unwinding) throw new Error("the guest ran on while it was unwinding");
      if (!shouldPause()) return;
      this.unwinding = true;
      this.exports[RUNTIME_EXPORTS.unwind](1);
    };
    this.memory = memory && new WebAssembly.Memory({ initial: memory.initialPages, maximum: memory.maximumPages });
    const runtime = {
      memory: this.memory,
      refuel: () => {
        this.refuels++;
        offerPause();
        return fuel();
      },
      grown: (result) => {
        this.grown.push(result);
        return result;
      },
      save: (word) => this.saved.push(word),
      restore: () => {
        if (this.saved.length === 0) throw new Error("the guest restored more than it saved");
        return this.saved.pop();
      },
    };
    const note = (value) => {
      this.notes.push(value);
      offerPause();
    };
    const test = { note, count: () => this.notes.length };
    this.exports = new WebAssembly.Instance(module, { [RUNTIME]: runtime, test, ...imports }).exports;
    if (this.exports[RUNTIME_EXPORTS.start]) this.call(RUNTIME_EXPORTS.start);
  }

  /** Calls an export, and resumes it until it is done. */
  call(name, ...args) {
    let result = this.exports[name](...args);
    while (this.unwinding) {
      this.unwinding = false;
      this.pauses++;
      this.exports[RUNTIME_EXPORTS.unwind](0);
      result = this.exports[RUNTIME_EXPORTS.resumePrefix + name]();
    }
    if (this.saved.length > 0) throw new Error("the guest restored less than it saved");
    return result;
  }
}

export const ALWAYS_PAUSE = { fuel: () => 0, shouldPause: () => true };
export const NEVER_PAUSE = { fuel: () => 50_000, shouldPause: () => false };

/** Mixes frames that were resumed with frames that were not. */
export function sometimesPause(random) {
  return { fuel: () => random.below(200), shouldPause: () => random.oneIn(3) };
}

/** All that can be seen of a run of `calls`. A trap ends it, and nobody sees a trapped guest's memory. */
export function observe(machine, calls) {
  const results = [];
  try {
    for (const [name, ...args] of calls) results.push(machine.call(name, ...args));
  } catch (error) {
    if (!(error instanceof WebAssembly.RuntimeError)) throw error;
    return { results, notes: machine.notes, trap: error.message };
  }
  const memory = machine.memory && createHash("sha1").update(new Uint8Array(machine.memory.buffer)).digest("hex");
  return { results, notes: machine.notes, memory };
}
