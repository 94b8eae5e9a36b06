import { readFileSync } from "node:fs";
import { join } from "node:path";
import { componentEmbed } from "@bytecodealliance/jco-transpile/wasm-tools";
import { expect, test } from "vitest";
import { compile } from "#host/admission/asc/compile.js";
import { withPlainNames } from "#host/admission/conformance.js";
import { SDK_FOLDER, WIT_FILE } from "#host/admission/package-files.js";
import { External, formatType, parseModule, typeOfFunction } from "#host/admission/wasm/module.js";
import { ERROR_CODES } from "#host/protocol/errors.js";
import { OPTIONAL_EXPORTS, REQUIRED_EXPORTS, WORLD_IMPORTS } from "#host/protocol/world.js";
import { tempFolder } from "../support/host.js";
import { EXPORT_LINE } from "./setting.js";

// The WIT, the host's tables and the SDK describe one ABI.

const WIT = readFileSync(WIT_FILE, "utf8");
const HOST = { imports: WORLD_IMPORTS, exports: { ...REQUIRED_EXPORTS, ...OPTIONAL_EXPORTS } };

function faceOf(core) {
  const module = withPlainNames(parseModule(core));
  const face = { imports: {}, exports: {} };
  for (const { module: from, name, type } of module.imports) {
    face.imports[from] = { ...face.imports[from], [name]: formatType(module.types[type]) };
  }
  for (const { name, kind, index } of module.exports) {
    if (kind === External.function) face.exports[name] = formatType(typeOfFunction(module, index));
  }
  return face;
}

test("the host's tables are what wasm-tools lowers the WIT to", async () => {
  const face = faceOf(await componentEmbed({ witSource: WIT, world: "service", dummy: true }));
  expect(face).toEqual(HOST);
});

test("the SDK declares every import and export as the host has it", async () => {
  const declarations = readFileSync(join(SDK_FOLDER, "abi/imports.ts"), "utf8");
  const calls = [...declarations.matchAll(/namespace (\w+) \{(.*?)^\}/gms)].flatMap(([, namespace, members]) =>
    [...members.matchAll(/function (\w+)\((.*?)\)/gs)].map(
      ([, name, parameters]) => `${namespace}.${name}(${(parameters.match(/:/g) ?? []).map(() => 0)});`,
    ),
  );
  const source = `import { broker, environment } from "ringfence/guest-sdk/abi/imports";\n${EXPORT_LINE}${calls.join("\n")}`;
  const { imports, exports } = faceOf((await compile(tempFolder({ "all.ts": source }), "all.ts")).core);
  expect(imports).toEqual(HOST.imports);
  expect(HOST.exports).toMatchObject(exports);
  expect(exports).toMatchObject(REQUIRED_EXPORTS);
});

test("the error codes stand in one order in the WIT, the host and the SDK", () => {
  const [, cases] = /enum error-code \{(.*?)\}/s.exec(WIT.replace(/\/\/.*/g, ""));
  expect(cases.match(/[\w-]+/g)).toEqual(ERROR_CODES);
  const sdk = readFileSync(join(SDK_FOLDER, "abi/results.ts"), "utf8");
  const [list] = /\[\s*"not-found".*?\]/s.exec(sdk);
  expect(list.match(/[\w-]+/g)).toEqual(ERROR_CODES);
});
