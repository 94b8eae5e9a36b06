import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { compile } from "#host/admission/asc/compile.js";
import { output } from "../cli/support.js";
import { failure, startHost, tempFolder } from "../support/host.js";
import { startTyped, TYPED } from "./setting.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const EXPORTS = 'export * from "ringfence/guest-sdk/exports";';
const HEAD = `import { JSON, Message, on, Reply } from "ringfence/guest-sdk"; ${EXPORTS}`;

/** Without the optimizer, which takes most of the time and has no part in these tests. */
async function build(files, entry = "main.ts") {
  return (await compile(tempFolder(files), entry, { flags: ["--optimizeLevel", "0", "--debug"] })).core;
}

function sectionsOf(core) {
  const sections = WebAssembly.Module.customSections(new WebAssembly.Module(core), "ringfence:models");
  return sections.map((section) => JSON.parse(Buffer.from(section)));
}

test("the section has the schemas and doc comments", async () => {
  const { host } = await startTyped();
  const section = JSON.parse((await host.invoke("/services/wasm", "inspect", { module: TYPED })).json().models);
  const user = { $ref: "#/models/User" };
  expect(section).toMatchObject({ version: 1, description: "Keeps people." });
  expect(section.commands).toMatchObject({
    create: { description: "Adds a person.", input: user, output: user, statuses: { 409: "The name is taken." } },
    text: { input: "text", output: "text" },
    register: { input: { type: "array", items: { $ref: "#/models/Phone" } }, output: "none" },
    trail: { description: "The hooks that ran since it was last asked." },
  });
  expect(section.commands.page).toEqual({ output: { $ref: "#/models/Page_Phone" } });
  expect(section.models.User.description).toBe("Someone with phones.\n\nMay be reached at /people/** too.");
  expect(section.models.User.properties.user_name.description).toBe("As it is printed.");
  expect(Object.keys(section.models.User.properties).join()).toBe("id,user_name,nickname,note,age,phones,boss");
  expect(section.models.Phone).toEqual({
    type: "object",
    description: "A handset.",
    properties: {
      imei: { type: "string", description: "Fifteen digits." },
      kind: { type: "integer", enum: [1, 2], "x-enum-varnames": ["Mobile", "Landline"], default: 1 },
      carrier: { type: "string", default: "" },
    },
    required: ["imei"],
  });
});

test("plain asc writes the section, and it survives ringfence build", async () => {
  const main = `${HEAD}\n@json class Sum {\n/** In cents. */ total: i32; }\non<Sum, i32>("double", (sum) => 2 * sum.total);`;
  const cwd = tempFolder({ "main.ts": main });
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(ROOT, join(cwd, "node_modules/ringfence"));
  const asc = join(ROOT, "node_modules/assemblyscript/bin/asc.js");
  const words = ["main.ts", "--config", "node_modules/ringfence/guest-sdk/asconfig.json", "-o", "core.wasm"];
  await promisify(execFile)(process.execPath, [asc, ...words], { cwd });
  const [section] = sectionsOf(readFileSync(join(cwd, "core.wasm")));
  expect(section.models.Sum.properties.total.description).toBe("In cents.");
  await output(["build", "core.wasm", "-o", "component.wasm"], { cwd });
  expect(JSON.parse(await output(["inspect", "component.wasm", "--json"], { cwd })).models).toEqual(section);
  expect(await output(["run", "component.wasm", "double", '{"total":21}'], { cwd })).toMatch(/^42\n?$/);
});

test("a guest without models has no section and none of their code", async () => {
  const core = await build({
    "main.ts": `${HEAD}\n/** Says hello. */\non("greet", (message) => Reply.text(message.text()));`,
  });
  expect(sectionsOf(core)).toEqual([]);
  // Constants, which are in capitals, go when it is optimized.
  const names = Buffer.from(core)
    .toString("latin1")
    .match(/guest-sdk\/[a-z\-/]+\/[A-Z]?[a-z]\w*(?![\w\-/])/g);
  expect(names).toContain("guest-sdk/handlers/register");
  expect(names.filter((name) => name.startsWith("guest-sdk/models/"))).toEqual([]);
});

test.each([
  ["models", ""],
  ["json-as's own classes", "@omitnull gone: string | null = null;"],
])("%s work whatever their files are called, and aborts keep their lines", async (_, extra) => {
  const model = (name, inner) => `@json export class ${name} { ${inner} }`;
  const files = {
    "security.ts": `import { Used } from "./memory";\n${model("Token", `used: Used = new Used(); ${extra}`)}`,
    "memory.ts": model("Used", "bytes: i32 = 1; marks: Set<i32> = new Set<i32>();"),
    "util/polyfills.ts": `function crash(): i32 {\n  throw new Error("no default");\n}\n${model("Odd", "count: i32 = crash();")}`,
    "assembly/index.ts": `import * as sdk from "ringfence/guest-sdk"; ${EXPORTS}
      import { JSON, on as handle, Reply } from "ringfence/guest-sdk";
      import { Token } from "../security"; import { Odd } from "../util/polyfills";
      namespace routes { export function add(): void { handle<Odd, Odd>("odd", (odd) => odd); } }
      routes.add();
      sdk.on("body", (message) => Reply.json(message.json<Token>()));
      handle("library", (message) => Reply.text(JSON.stringify(JSON.parse<Token>(message.text()))));
      handle("any", (message) => Reply.json(message.json<JSON.Value>()));`,
  };
  const host = await startHost();
  await host.spawn({ module: await build(files, "assembly/index.ts"), listen: "/a" });
  const body = { used: { bytes: 2, marks: [3] } };
  for (const command of ["body", "library", "any"])
    expect((await host.invoke("/a", command, body)).json()).toEqual(body);
  expect((await host.invoke("/a", "odd", { count: 5 })).json()).toEqual({ count: 5 });
  expect((await failure(host.invoke("/a", "odd", {}))).message).toMatch(/no default.*util\/polyfills.ts:2:3/);
});

test("models may hold each other, be declared again in a subclass, and have constructors", async () => {
  const main = `${HEAD}
    @json class Team { lead: Member | null = null; @optional size: i32 = 1; constructor(public name: string) {} }
    @json class Member { teams: Team[] = []; level: i32 = 1; }
    @json class Chief extends Member { level: i32 = 9; /** After. */ @alias("a\\"\\u2028$0") title: string = "chief"; }
    on<Chief, Chief>("echo", (chief) => chief);`;
  const host = await startHost();
  await host.spawn({ module: await build({ "main.ts": main }), listen: "/a" });
  const teams = [{ lead: { teams: [], level: 1 }, size: 1, name: "x" }];
  const reply = await host.invoke("/a", "echo", { teams: [{ name: "x", lead: {} }] });
  expect(reply.json()).toEqual({ teams, level: 9, 'a"\u2028$0': "chief" });
});

test("a file of models that imports nothing compiles", async () => {
  const core = await build({
    "main.ts": "@json class Item { id: i32 = 7; } export function id(): i32 { return new Item().id; }",
  });
  expect(WebAssembly.Module.exports(new WebAssembly.Module(core))).toContainEqual({ name: "id", kind: "function" });
});

test("a model may have more than 64 fields", async () => {
  const keys = Array.from({ length: 70 }, (_, at) => `f${at}`);
  const main = `${HEAD} @json class Wide { ${keys.map((key) => `${key}!: i32;`).join(" ")} } on<Wide, Wide>("echo", (wide) => wide);`;
  const host = await startHost();
  await host.spawn({ module: await build({ "main.ts": main }), listen: "/a" });
  const whole = Object.fromEntries(keys.map((key, at) => [key, at]));
  expect((await host.invoke("/a", "echo", whole)).json()).toEqual(whole);
  for (const key of ["f1", "f63", "f65"]) {
    expect((await failure(host.invoke("/a", "echo", { ...whole, [key]: undefined }))).message).toBe(
      `/${key}: is required`,
    );
  }
});

test.each([
  [
    "class Plain {}\n@json class A { inner: Plain = new Plain(); }\n@json class B extends Plain {}\n" +
      '@json class C { a: i32; @alias("a") b: i32; @optional c: i32; }',
    [
      "main.ts:3:24: Plain is not a model; write @json before it",
      "main.ts:4:23: B is a model, so its base must be",
      'main.ts:5:37: two fields have the key "a"',
      "main.ts:5:55: an optional field needs a default",
    ],
  ],
  [
    'const KEY = "k";\n@json class A { @alias(KEY) a: i32; pin: i32; }\n@json class B extends A { @omit pin: i32; }',
    ["main.ts:3:17: the build records the key", "main.ts:4:33: A has pin in its JSON, so a subclass cannot omit it"],
  ],
  ['@json class A { afterCreated(): string { return "no"; } }', ["main.ts:2:17: write afterCreated(): void"]],
  [
    '@json class A { any: JSON.Value | null; }\non<A, void>("a", () => {});\nlet name = "b"; on<A, A>(name, (a) => a);\n' +
      'on<Missing, void>("c", () => {});\non<A>("d", () => Reply.ok());',
    [
      "main.ts:2:22: a typed command cannot take or return Value; use JsonValue",
      "main.ts:4:26: the build records a typed command's name",
      "main.ts:5:4: cannot find the type Missing",
      "name both the input and the output",
    ],
  ],
  ['@json class A { @omitnull a: string | null; }\non<A, A>("a", (a) => a);', ["main.ts:3:4: ", "with @omitnull"]],
  [
    '@json class A {\n  count: i32 = "one";\n}\non<A, A>("a", (a) => a.nothing);',
    ["main.ts:3:16: Type", "main.ts:5:24: Property"],
  ],
])("a mistake is a compile error at its own line: %#", async (source, messages) => {
  const { message } = await failure(build({ "main.ts": `${HEAD}\n${source}` }));
  for (const expected of messages) expect(message).toContain(expected);
});
