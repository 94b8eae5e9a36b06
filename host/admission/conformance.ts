import { quote } from "../protocol/text.js";
import { OPTIONAL_EXPORTS, REQUIRED_EXPORTS, WORLD_IMPORTS } from "../protocol/world.js";
import { rejected } from "./wasm/binary.js";
import { type CoreModule, External, formatType, typeOfFunction } from "./wasm/module.js";

const EXPORTS = new Map(Object.entries({ ...REQUIRED_EXPORTS, ...OPTIONAL_EXPORTS }));
const PLAIN_INTERFACES = new Map(Object.keys(WORLD_IMPORTS).map((name) => [`cm32p2|${name.split(".")[0]}`, name]));
const PLAIN_EXPORTS = new Map([
  ["cm32p2_realloc", "cabi_realloc"],
  ["cm32p2_initialize", "_initialize"],
  ...["start", "commands", "handle"].flatMap((name): [string, string][] => [
    [`cm32p2||${name}`, name],
    [`cm32p2||${name}_post`, `cabi_post_${name}`],
  ]),
]);
const USE_SDK_CONFIG =
  "compile with --config node_modules/ringfence/guest-sdk/asconfig.json, or with `ringfence build`";

/** Toolchains spell the world's names in two ways. This turns the `cm32p2` one into the one that the host binds. */
export function withPlainNames(module: CoreModule): CoreModule {
  const imports = module.imports.map((each) => ({ ...each, module: PLAIN_INTERFACES.get(each.module) ?? each.module }));
  const exports = module.exports.map((each) => ({ ...each, name: plainExportName(each.name) }));
  if (new Set(exports.map(({ name }) => name)).size === exports.length) return { ...module, imports, exports };
  throw rejected("the module has an export under both its plain name and its cm32p2 name; keep one of them");
}

export function plainExportName(name: string): string {
  return PLAIN_EXPORTS.get(name) ?? name;
}

/** Refuses a valid module unless its imports and exports are those of the service world. */
export function checkWorld(module: CoreModule): void {
  for (const { module: from, name, type } of module.imports) {
    const spelled = quote(`${from}.${name}`);
    if (!Object.hasOwn(WORLD_IMPORTS, from) || !Object.hasOwn(WORLD_IMPORTS[from], name)) {
      const fix = from === "env" ? `remove it; for AssemblyScript's own, ${USE_SDK_CONFIG}` : "remove it";
      throw rejected(`the module imports ${spelled}, which wit/service.wit does not have; ${fix}`);
    }
    expectSignature(`import ${spelled}`, formatType(module.types[type]), WORLD_IMPORTS[from][name]);
  }
  if (module.memory?.importedAs) {
    throw rejected(`the module imports its memory as ${module.memory.importedAs}; it must define its own`);
  }
  const exported = module.exports.filter(({ kind }) => kind === External.function);
  for (const name of Object.keys(REQUIRED_EXPORTS)) {
    if (exported.some((each) => each.name === name)) continue;
    const fix = 'in AssemblyScript, add the line: export * from "ringfence/guest-sdk/exports";';
    throw rejected(`the module does not export the function "${name}"; ${fix}`);
  }
  for (const { name, index } of exported) {
    const expected = EXPORTS.get(name);
    if (expected) expectSignature(`export "${name}"`, formatType(typeOfFunction(module, index)), expected);
  }
  if (!module.memory) throw rejected("the module has no memory; define one and export it");
}

/** The module as the host runs it: without the exports that the host never calls. */
export function withWorldExports(module: CoreModule): CoreModule {
  return { ...module, exports: module.exports.filter(({ name }) => EXPORTS.has(name)) };
}

function expectSignature(what: string, actual: string, expected: string): void {
  if (actual !== expected) throw rejected(`the module's ${what} is (${actual}), but the world's is (${expected})`);
}
