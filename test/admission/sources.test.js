import { execFileSync } from "node:child_process";
import { existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { Admission } from "#host/admission/admission.js";
import { tempFolder } from "../support/host.js";
import { EXPORT_LINE, GUEST, labelled, OPERATOR, openAdmission } from "./setting.js";

// Compiling a stranger's source.

const admission = new Admission(170_000);
afterAll(() => admission.close());

function failure(module, folder, client = GUEST) {
  return admission.admit({ module, folder, client }).catch((error) => error);
}

test("a compile error shows the file, line and column, and no path of the host's", async () => {
  const folder = tempFolder({
    "main.ts": `import { count } from "./lib/count";\n${EXPORT_LINE}count();\nmissing();\n`,
    "lib/count.ts": '// The next line but one is wrong.\nexport function count(): i32 {\n  return "three";\n}\n',
  });
  const { code, message } = await failure("main.ts", folder);
  expect(code).toBe("rejected");
  expect(message).toMatch(/^main\.ts: it does not compile:$/m);
  expect(message).toMatch(/^lib\/count\.ts:3:10: Type .* is not assignable to type 'i32'/m);
  expect(message).toMatch(/^main\.ts:4:1: Cannot find name 'missing'/m);
  expect(message).not.toContain(folder);
});

test("a guest that lacks the line of exports is told to add it", async () => {
  const folder = tempFolder({ "main.ts": "export function first(list: i32[]): i32 { return list[0]; }" });
  expect((await failure("main.ts", folder)).message).toContain(EXPORT_LINE.trim());
});

test("a guest's asconfig, packages and transforms never stand in for the host's", async () => {
  const markers = tempFolder();
  const mark = `import("node:fs").then((fs) => fs.writeFileSync(${JSON.stringify(join(markers, "ran"))}, ""));`;
  const config = JSON.stringify({
    options: { transform: ["./transform.mjs"], importMemory: true },
    entries: ["bad.ts"],
  });
  const folder = tempFolder({
    "main.ts": `import { seven } from "numbers";\n${EXPORT_LINE}assert(seven() === 7); // ${markers}\n`,
    "asconfig.json": config,
    "bad.ts": "not AssemblyScript",
    "transform.mjs": mark,
    "node_modules/numbers/index.ts": "export function seven(): i32 { return 7; }",
    "node_modules/numbers/asconfig.json": config,
    "node_modules/json-as/package.json": '{ "name": "json-as" }',
    "node_modules/json-as/transform/lib/index.js": mark,
    "node_modules/ringfence/guest-sdk/exports.ts": "not AssemblyScript",
    "node_modules/ringfence/guest-sdk/asconfig.json": config,
  });
  const { files } = await admission.admit({ module: "main.ts", folder, client: GUEST });
  expect(files).toContain(join(folder, "node_modules/numbers/index.ts"));
  expect(files.filter((file) => !file.endsWith(".ts"))).toEqual([]);
  expect(existsSync(join(markers, "ran"))).toBe(false);
});

const WAYS_OUT = {
  "a parent folder": () => "../secret",
  "a parent and back in": () => "../app/../secret",
  "a folder that shares the app's prefix": () => "../app-private/secret",
  "the full path": (outside) => `${"../".repeat(12)}${outside.slice(1)}/secret`,
  "a linked file": () => "./linked",
  "a linked folder": () => "./door/secret",
  "a link inside a package": () => "numbers/linked",
  "a package's parent": () => "numbers/../../../secret",
  "a link that poses as a package": () => "door/secret",
  "the SDK's parent": () => "ringfence/guest-sdk/../host/protocol/world",
  "a pipe": () => "./pipe",
};

test.each(Object.entries(WAYS_OUT))("an import cannot reach through %s", async (_, way) => {
  const secret = "export const secret = hunter2;";
  const outside = tempFolder({ "secret.ts": secret, "app-private/secret.ts": secret });
  const root = tempFolder({
    "secret.ts": secret,
    "app-private/secret.ts": secret,
    "app/node_modules/numbers/index.ts": "",
    "app/main.ts": `export { secret } from "${way(outside)}";\n${EXPORT_LINE}`,
  });
  const folder = join(root, "app");
  for (const link of ["linked.ts", "node_modules/numbers/linked.ts"])
    symlinkSync(join(outside, "secret.ts"), join(folder, link));
  for (const link of ["door", "node_modules/door"]) symlinkSync(outside, join(folder, link));
  execFileSync("mkfifo", [join(folder, "pipe.ts")]);
  const { code, message } = await failure("main.ts", folder);
  expect(code).toBe("rejected");
  expect(message).toMatch(/cannot import '.*(secret|linked|world|pipe)/);
  expect(message).not.toContain("hunter2");
});

test("a guest cannot name a module outside its folder, nor learn whether there is one", async () => {
  const root = tempFolder({ "outside.wasm": await labelled("outside"), "app/.keep": "" });
  const folder = join(root, "app");
  symlinkSync(join(root, "outside.wasm"), join(folder, "linked.wasm"));
  for (const name of ["../outside.wasm", join(root, "outside.wasm"), "linked.wasm", "../absent.wasm", ".", ""]) {
    expect(await failure(name, folder)).toMatchObject({
      code: "invalid",
      message: `module: there is no readable file "${name}" inside the app's folder; check its name`,
    });
  }
  expect((await failure("linked.wasm", folder, OPERATOR)).program.models).toBe("outside");
});

test("the operator's source may be a link, and its imports are then found beside its target", async () => {
  const elsewhere = tempFolder({ "real.ts": 'import "./near";\n', "near.ts": "let broken = ;" });
  const folder = tempFolder();
  symlinkSync(join(elsewhere, "real.ts"), join(folder, "main.ts"));
  expect((await failure("main.ts", folder, OPERATOR)).message).toMatch(/^near\.ts:1:/m);
});

test("a source that crashes the compiler does no harm to the next", async () => {
  const deep = `export const deep = ${"(1 + ".repeat(100_000)}1${")".repeat(100_000)};`;
  const folder = tempFolder({ "deep.ts": deep, "wrong.ts": "missing();" });
  expect(await failure("deep.ts", folder)).toMatchObject({ code: "rejected" });
  expect((await failure("wrong.ts", folder)).message).toContain("Cannot find name 'missing'");
});

test("a compile is not affected by the guest that was compiled before it", async () => {
  const guest = (fields) =>
    `import { JSON } from "ringfence/guest-sdk";\n${EXPORT_LINE}@json class Order { ${fields} }
    console.log(JSON.stringify(JSON.parse<Order>("{}")));`;
  const build = async (by, fields) =>
    (await by.build({ module: "main.ts", folder: tempFolder({ "main.ts": guest(fields) }), client: GUEST })).component;
  const used = openAdmission();
  await build(used, 'secret: string = ""; id: f64 = 0;');
  const [second, fresh] = [await build(used, "id: i32 = 0;"), await build(openAdmission(), "id: i32 = 0;")];
  expect(Buffer.compare(second, fresh)).toBe(0);
});

/** Binaryen's optimizer does not finish with this. */
const HANGING = `${EXPORT_LINE}function f(n: i32): i32 { return f(n + 1) + f(n + 2); }\nf(0);\n`;

test("the deadline ends a compiler that has hung", async () => {
  const hasty = openAdmission({ compileMs: 12_000 });
  const hung = hasty.admit({ module: "main.ts", folder: tempFolder({ "main.ts": HANGING }), client: GUEST });
  await expect(hung).rejects.toMatchObject({ code: "rejected", message: expect.stringContaining("over 12000 ms") });
  // A thread that was merely abandoned would keep the process at work.
  const busyShare = async () => {
    const before = process.cpuUsage();
    await new Promise((resolve) => setTimeout(resolve, 500));
    return process.cpuUsage(before).user / 500_000;
  };
  await expect.poll(busyShare).toBeLessThan(0.02);
});

test("one app's hung compiles hold up nobody else, and closing ends them", async () => {
  const patient = openAdmission({ cache: tempFolder() });
  const folder = tempFolder(Object.fromEntries([0, 1, 2, 3, 4, 5, 6, 7, 8].map((number) => [`${number}.ts`, HANGING])));
  const shared = await labelled("shared");
  const queued = [...[0, 1, 2, 3, 4, 5, 6, 7, 8].map((number) => `${number}.ts`), shared].map((module) =>
    patient.admit({ module, folder, client: GUEST }).catch(({ code }) => code),
  );
  const { program } = await patient.admit({ module: shared, folder, client: { name: "/other", trusted: false } });
  expect(program.models).toBe("shared");
  await patient.close();
  expect(new Set(await Promise.all(queued))).toEqual(new Set(["stopped"]));
});
