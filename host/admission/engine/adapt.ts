import { createHash } from "node:crypto";
import { ByteWriter, rejected } from "../wasm/binary.js";
import { decodeBody } from "../wasm/body.js";
import { type CoreModule, External, parseModule } from "../wasm/module.js";
import { I32, I64, Op } from "../wasm/opcodes.js";
import * as added from "./additions.js";
import { addFunction, addGlobal, addToTable, addType, nextTableEntry } from "./code.js";
import {
  ENGINE_INTERFACE,
  ENGINE_PACKAGE,
  ENGINE_SHA256,
  type EngineExport,
  type EngineImport,
  EXPORT_NAMES,
  IMPORT_NAMES,
  INITIAL_PAGES,
  LARGE_FUNCTIONS,
  STACK_POINTER,
} from "./names.js";
import { splitFunction } from "./split.js";

/**
 * Makes QuickJS fit to be a guest, ready for `rewrite`: its limits become traps, it grows its own
 * memory, its calls of the host can pause, and it reports unhandled rejections.
 */
export function adaptEngine(bytes: Uint8Array): CoreModule {
  if (createHash("sha256").update(bytes).digest("hex") !== ENGINE_SHA256) {
    throw rejected(`${ENGINE_PACKAGE} is not the build that Ringfence pins; install Ringfence's dependencies again`);
  }
  const module = withReadableNames(parseModule(bytes));
  for (const index of LARGE_FUNCTIONS) splitFunction(module, index);
  const imported = (name: EngineImport): number => module.imports.findIndex((each) => each.name === name);
  const exported = (name: EngineExport): number => module.exports.find((each) => each.name === name)?.index as number;
  const first = module.imports.length + module.functions.length;
  const [resize, reckon, request, track, attach] = [0, 1, 2, 3, 4].map((nth) => first + nth);
  const places: added.Places = {
    request: imported("request"),
    call: exported("call"),
    freeValue: exported("freeValue"),
    reckon,
    runtime: addGlobal(module, 0),
    allowance: addGlobal(module, 1 << 20),
    tracker: nextTableEntry(module),
  };
  const standIns = new Map([
    [imported("resizeHeap"), resize],
    [imported("request"), request],
  ]);
  const malloc = exported("malloc") - module.imports.length;
  module.bodies = module.bodies.map((body, at) => patch(module, body, places, standIns, at === malloc));

  addFunction(module, addType(module, [I32], [I32]), added.resizeBody());
  addFunction(module, addType(module, [I32], []), added.reckonBody(places));
  addFunction(module, addType(module, [I32, I32, I32, I32, I32], [I32]), added.requestBody(places));
  addFunction(module, addType(module, [I32, I64, I64, I32, I32], []), added.trackBody(places));
  addFunction(module, addType(module, [I32, I32], []), added.attachBody(places));
  addToTable(module, [track]);
  const type = addType(module, [I32, I32, I32], []);
  module.imports[places.request] = { ...module.imports[places.request], type };
  module.exports.push({ name: "attach", kind: External.function, index: attach });
  return module;
}

function withReadableNames(module: CoreModule): CoreModule {
  const importNames = new Map<string, string>(Object.entries(IMPORT_NAMES));
  const exportNames = new Map<string, string>(Object.entries(EXPORT_NAMES));
  return {
    ...module,
    imports: module.imports.map(({ name, type }) => ({
      module: ENGINE_INTERFACE,
      name: importNames.get(name) ?? "unused",
      type,
    })),
    exports: module.exports
      .filter(({ name }) => exportNames.has(name))
      .map((each) => ({ ...each, name: exportNames.get(each.name) as string })),
    memory: module.memory && { ...module.memory, initialPages: INITIAL_PAGES },
  };
}

function patch(
  { types }: CoreModule,
  body: Uint8Array,
  places: added.Places,
  standIns: ReadonlyMap<number, number>,
  isMalloc: boolean,
): Uint8Array {
  const { instructions } = decodeBody(body, types);
  let copied = instructions[0].start;
  const code = new ByteWriter().bytes(body, 0, copied);
  if (isMalloc) code.bytes(added.mallocPreface(places));
  for (const [at, { op, index, start, end }] of instructions.entries()) {
    const standIn = op === Op.call ? standIns.get(index) : undefined;
    if (standIn !== undefined) {
      code.bytes(body, copied, start).op(Op.call, standIn);
      copied = end;
    } else if (op === Op.globalSet && index === STACK_POINTER && instructions[at - 1].op !== Op.i32Add) {
      // A sum is a frame being given back.
      code.bytes(body, copied, end).bytes(added.stackGuard());
      copied = end;
    }
  }
  return code.bytes(body, copied).finish();
}
