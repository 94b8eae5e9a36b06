// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are a manifest's references to the environment
import { join } from "node:path";
import { expect, test } from "vitest";
import { readManifestFile } from "#host/manifest/manifest.js";
import { tempFolder } from "../support/host.js";

function read(content, environment = {}) {
  const { path, entries } = readManifestFile(join(tempFolder({ "app.json5": content }), "app.json5"), environment);
  return { path, entries: entries.map(({ target, command, body }) => ({ target, command, ...body })) };
}

const CLEAN = `{
  "path": "/shop",
  "cart": { "module": "cärt.ts" },
  "sweep": { "target": "/services/timer", "millis": 1000, "echo": "*cart" }
}`;

test("an entry's defaults are a spawn on /services/wasm, below the app's path", () => {
  expect(read(CLEAN)).toEqual({
    path: "/shop",
    entries: [
      { target: "/services/wasm", command: "spawn", listen: "/shop/cart", module: "cärt.ts" },
      { target: "/services/timer", command: "spawn", listen: "/shop/sweep", millis: 1000, echo: "*cart" },
    ],
  });
});

test.each([
  ["a BOM", `\ufeff${CLEAN}`],
  ["CRLF", CLEAN.replaceAll("\n", "\r\n")],
  ["UTF-16", Buffer.from(`\ufeff${CLEAN}`, "utf16le")],
  ["big-endian UTF-16", Buffer.from(`\ufeff${CLEAN}`, "utf16le").swap16()],
  ["unmarked UTF-16", Buffer.from(CLEAN, "utf16le")],
  ["comments", `// it's {here}: one\n${CLEAN.replace('"cart"', '/* "cart": */ cart')} // end;`],
  ["trailing commas and single quotes", CLEAN.replaceAll(" }", ", }").replaceAll('"', "'")],
  ["let app =", `/* mine */ let app = ${CLEAN};\n`],
  ["export default", `export default\n${CLEAN}`],
  ["/service/ for /services/", CLEAN.replace("/services/", "/service/")],
])("a file with %s reads like a clean one", (_, content) => {
  expect(read(content)).toEqual(read(CLEAN));
});

test("a very long string does not hide a mistake", () => {
  expect(() => read(`! { a: { module: "${"A".repeat(12e6)}" } }`)).toThrow("line 1, column 1: invalid character '!'");
});

test("the environment fills strings, and what it holds stays text", () => {
  const text = '{ a: { module: "${DIR}/a.ts", config: ["${ABSENT:-x}", "$${DIR}", "${ODD}"] } }';
  expect(read(text, { DIR: "src", ODD: '", ${DIR} $&' }).entries[0]).toMatchObject({
    module: "src/a.ts",
    config: ["x", "${DIR}", '", ${DIR} $&'],
  });
});

test.each([
  ['{ a: { module: "${DIR}/a.ts" } }', "a.module: the environment has no DIR; set it"],
  ["", "it is empty"],
  ['let app = {\n  a: { module: "a.ts" }\n  b: {} }', "line 3, column 3: invalid character 'b'"],
  ["{ a: { module: process.exit(1) } }", "use no code"],
  ["{ a: { module: “a.ts” } }", "use straight quotes"],
  ['{ order-log: { module: "a.ts" } }', "put quotes around a key"],
  ["# The shop.\n{}", "begin a comment with //"],
  ['{ a: { script: "`${n}`" } }', "or $${n} for the text itself"],
  ['{ a: { module: "a.ts" },\r \\u0061: { module: "b.ts" } }', 'line 2: the key "a" appears twice'],
  ['{ a: { module: "a.ts" },\n "a": { module: "b.ts" } }', 'line 2: the key "a" appears twice'],
  ['{ a: { module: "a.ts" }, b: { module: "b.ts", listen: "*a" } }', "b: listen: a is at /a too"],
  ['{ pth: "/shop" }', 'pth: got "/shop"; did you mean "path"?'],
  ['{ cart: "cart.ts" }', 'an entry is an object, as in { module: "file.ts" }'],
  ['{ path: "shop" }', 'path: "shop" is not a path: begin it with "/"'],
  ["{ limits: { cpuMS: 5 } }", 'unknown key "limits.cpuMS"; did you mean "cpuMs"?'],
  ["{ t: { millis: 5 } }", 't: it has no module; add target: "/services/timer"'],
  ['{ t: { taget: "/services/timer" } }', 'did you mean "target"?'],
  ['{ "my cart": { module: "a.ts" } }', "my cart: listen:"],
  ['{ a: { module: "a.ts", config: NaN } }', "a.config: NaN has no JSON form"],
  [Buffer.from('{ a: { module: "cärt.ts" } }', "latin1"), "line 1 is not valid UTF-8"],
])("the mistake in %s is named, with its file", (content, message) => {
  expect(() => read(content)).toThrow(/app\.json5: /);
  expect(() => read(content)).toThrow(message);
});
