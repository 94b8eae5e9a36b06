import { quote } from "../../protocol/text.js";
import { RUNTIME, RUNTIME_EXPORTS } from "../../protocol/world.js";
import { ByteWriter, rejected } from "../wasm/binary.js";
import { type Body, decodeBody, Instruction } from "../wasm/body.js";
import { type CoreModule, type Export, External, parseModule } from "../wasm/module.js";
import { I32, Op } from "../wasm/opcodes.js";
import { assemble } from "./assemble.js";
import { Emitter, type Subject } from "./emitter.js";
import { Linker } from "./linker.js";
import { tightenLoops } from "./loops.js";
import { importPlan, isSite, meterFunction, type Plan, planFunctions } from "./plan.js";
import { ResumeEmitter } from "./resume-emitter.js";
import { BULK_TYPE, copyBody, fillBody, RUNTIME_IMPORTS } from "./runtime.js";
import { restoreBody, saveBody } from "./saved-stack.js";
import { findSites } from "./sites.js";
import { addWarmUp } from "./warm-up.js";

const ADDED_IMPORTS = Object.keys(RUNTIME_IMPORTS).length;

/**
 * Parses and validates a module, naming any feature that cannot be admitted. After this, every
 * index in it is known to be its own, so nothing in it can name what the rewriter adds.
 */
export function checkModule(bytes: Uint8Array): CoreModule {
  const module = parseModule(bytes);
  for (const body of module.bodies) decodeBody(body, module.types);
  const names = [...module.imports.map((each) => each.module), ...module.exports.map((each) => each.name)];
  const reserved = names.find((name) => name.startsWith(RUNTIME));
  if (reserved) throw rejected(`the module uses the name ${quote(reserved)}, which is the host's own; rename it`);
  if (WebAssembly.validate(bytes as Uint8Array<ArrayBuffer>)) return module;
  throw rejected(`the module is not valid WebAssembly: ${quote(whyInvalid(bytes))}; build it again`);
}

/** Only compiling gives the reason. */
function whyInvalid(bytes: Uint8Array): string | undefined {
  try {
    new WebAssembly.Module(bytes as Uint8Array<ArrayBuffer>);
  } catch (error) {
    return (error as Error).message.replace("WebAssembly.Module(): ", "");
  }
}

/**
 * Makes a checked module metered and pausable. The result imports its memory, so that the host
 * sets the maximum, and exports its start function instead of running it.
 * An import may pause its caller if it returns nothing.
 */
export function rewrite(module: CoreModule): Uint8Array<ArrayBuffer> {
  return new Rewriter(module).run();
}

class Rewriter {
  private readonly linker: Linker;
  private readonly plans: Plan[] = [];
  /** How to decode each function that is metered. */
  private readonly bodies = new Map<number, () => Body>();
  /** Stand-ins for imports that are exported or in the table, since resuming needs a frame to name. */
  private readonly wrappers = new Map<number, number>();

  constructor(private readonly module: CoreModule) {
    this.linker = new Linker(module.types, [...module.globals.map(({ type }) => type), I32, I32]);
  }

  run(): Uint8Array<ArrayBuffer> {
    const { module, linker, plans } = this;
    this.declareFunctions();
    const elements = module.elements.map(({ offset, functions }) => ({
      offset,
      functions: functions.map((index) => this.entryPoint(index)),
    }));
    const entries = module.exports.filter(({ kind }) => kind === External.function);
    if (module.start !== null)
      entries.push({ name: RUNTIME_EXPORTS.start, kind: External.function, index: module.start });
    const exports = entries.map((entry) => ({ ...entry, index: this.entryPoint(entry.index) }));

    planFunctions(plans, this.bodies.keys(), (index) => this.decode(index));
    const inTable = new Set(elements.flatMap(({ functions }) => functions));
    for (const index of this.bodies.keys()) if (plans[index].pausable) linker.addResumer(index, inTable.has(index));
    for (const index of this.bodies.keys()) this.emit(index);
    return assemble(module, linker, elements, [...exports, ...this.controls(exports)]);
  }

  /** Lays out the new index space: imports, the runtime's imports, the module's functions, stand-ins. */
  private declareFunctions(): void {
    const { module, linker, plans } = this;
    for (const { type } of module.imports) {
      linker.functions.push(type);
      plans.push(importPlan(module.types[type].results.length === 0));
    }
    const [refuel, grown, spill, unspill] = Object.values(RUNTIME_IMPORTS).map((type) => {
      plans.push(importPlan(false));
      return linker.add(type);
    });
    for (const type of module.functions) linker.functions.push(type);
    const [fill, copy] = module.memory ? [linker.add(BULK_TYPE), linker.add(BULK_TYPE)] : [-1, -1];
    const fuel = module.globals.length;
    const save = linker.add(RUNTIME_IMPORTS.save, saveBody(fuel + 2, spill));
    const restore = linker.add(RUNTIME_IMPORTS.restore, restoreBody(fuel + 2, unspill));
    linker.runtime = { refuel, grown, save, restore, fill, copy, fuel, unwinding: fuel + 1 };
    for (const [at, bytes] of module.bodies.entries()) {
      this.bodies.set(this.moved(module.imports.length + at), () => {
        const { locals, instructions } = decodeBody(bytes, module.types);
        return { locals, instructions: instructions.map((instruction) => this.redirect(instruction)) };
      });
    }
    if (!module.memory) return;
    this.bodies.set(fill, () => decodeBody(fillBody(linker.runtime), []));
    this.bodies.set(copy, () => decodeBody(copyBody(linker.runtime), []));
  }

  private decode(index: number): Body {
    return (this.bodies.get(index) as () => Body)();
  }

  private redirect(instruction: Instruction): Instruction {
    if (instruction.op === Op.memoryFill) return Instruction.of(Op.call, this.linker.runtime.fill);
    if (instruction.op === Op.memoryCopy) return Instruction.of(Op.call, this.linker.runtime.copy);
    return instruction.op === Op.call ? Instruction.of(Op.call, this.moved(instruction.index)) : instruction;
  }

  private moved(index: number): number {
    return index < this.module.imports.length ? index : index + ADDED_IMPORTS;
  }

  /** The function to put in the table or export in place of the one that had `index`. */
  private entryPoint(index: number): number {
    if (index >= this.module.imports.length) return this.moved(index);
    let wrapper = this.wrappers.get(index);
    if (wrapper === undefined) {
      const code = new ByteWriter().u32(0);
      for (const local of this.linker.typeOf(index).params.keys()) code.op(Op.localGet, local);
      wrapper = this.linker.functions.push(this.linker.functions[index]) - 1;
      code.op(Op.call, index).byte(Op.end);
      this.bodies.set(wrapper, () => decodeBody(code.finish(), []));
      this.wrappers.set(index, wrapper);
    }
    return wrapper;
  }

  private emit(index: number): void {
    const { linker, plans } = this;
    const type = linker.typeOf(index);
    const canPause = (instruction: Instruction): boolean => isSite(instruction, plans);
    const metered = meterFunction(this.decode(index), plans, plans[index]);
    const body = tightenLoops(metered, type.params.length, linker.runtime.fuel, canPause);
    const subject: Subject = {
      ...body,
      type,
      sites: findSites(body.instructions, canPause),
      ticket: linker.tickets.get(index) ?? null,
    };
    const define = (version: number, emitter: Emitter): void => {
      linker.define(version, emitter.emit());
      if (linker.burden.endFunction()) linker.heavy.push(version);
    };
    define(index, new Emitter(subject, linker));
    const resumer = linker.resumers.get(index);
    if (resumer !== undefined) define(resumer, new ResumeEmitter(subject, linker));
  }

  /** The exports through which the host pauses and resumes the module. */
  private controls(exports: readonly Export[]): Export[] {
    const { linker } = this;
    const setter = new ByteWriter().u32(0).op(Op.localGet, 0).op(Op.globalSet, linker.runtime.unwinding).byte(Op.end);
    const unwind = linker.add({ params: [I32], results: [] }, setter.finish());
    const controls: Export[] = [{ name: RUNTIME_EXPORTS.unwind, kind: External.function, index: unwind }];
    for (const { name, kind, index } of exports) {
      if (!this.plans[index].pausable) continue;
      const code = new ByteWriter().u32(0);
      linker.writeResume(code, { op: Op.call, index });
      const resume = linker.add({ params: [], results: linker.typeOf(index).results }, code.byte(Op.end).finish());
      controls.push({ name: RUNTIME_EXPORTS.resumePrefix + name, kind, index: resume });
    }
    if (linker.heavy.length > 0)
      controls.push({ name: RUNTIME_EXPORTS.warmUp, kind: External.function, index: addWarmUp(linker) });
    return controls;
  }
}
