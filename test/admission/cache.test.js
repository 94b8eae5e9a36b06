import { execFile } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { tempFolder } from "../support/host.js";
import { EXPORT_LINE, GUEST, labelled, OPERATOR, openAdmission } from "./setting.js";

function admit(admission, module, folder = "/") {
  return admission.admit({ module, folder, client: OPERATOR });
}

/** Whether a new host finds the module in `cache`. One that is closed can compile nothing. */
async function isCached(cache, module, folder) {
  const admission = openAdmission({ cache });
  await admission.close();
  const { code } = await admit(admission, module, folder).catch((error) => error);
  expect([undefined, "stopped"]).toContain(code);
  return code === undefined;
}

async function warmed(label) {
  const [cache, module] = [tempFolder(), await labelled(label)];
  await admit(openAdmission({ cache }), module);
  return { cache, module, file: join(cache, readdirSync(cache)[0]) };
}

test("the same content is one program, under any name and however many ask at once", async () => {
  const [cache, bytes] = [tempFolder(), await labelled("one")];
  const folder = tempFolder({ "first.wasm": bytes, "second.wasm": bytes });
  const admission = openAdmission({ cache });
  const all = await Promise.all([bytes, "first.wasm", "second.wasm"].map((each) => admit(admission, each, folder)));
  expect(new Set(all.map(({ program }) => program)).size).toBe(1);
  expect(all.map(({ files }) => files)).toEqual([[], [join(folder, "first.wasm")], [join(folder, "second.wasm")]]);
  expect(readdirSync(cache)).toHaveLength(1);

  writeFileSync(join(folder, "first.wasm"), await labelled("two"));
  expect((await admit(admission, "first.wasm", folder)).program.models).toBe("two");
});

test("bytes that change while they wait are admitted as they were", async () => {
  const [bytes, other] = [await labelled("one"), await labelled("two")];
  const admitting = openAdmission({ cache: tempFolder() }).admit({ module: bytes, folder: "/", client: GUEST });
  bytes.set(other);
  expect((await admitting).program.models).toBe("one");
});

test("a source is cached with all that it imports, and a warm start loads no compiler", async () => {
  const files = { "main.ts": `import "./part";\n${EXPORT_LINE}`, "part/index.ts": "memory.data(16);" };
  const [cache, folder] = [tempFolder(), tempFolder(files)];
  const admission = openAdmission({ cache });
  const before = await admit(admission, "main.ts", folder);
  expect(before.files).toContain(join(folder, "part/index.ts"));
  expect(await isCached(cache, "main.ts", tempFolder(files))).toBe(true);

  const script = fileURLToPath(new URL("./warm-start.js", import.meta.url));
  const env = { ...process.env, RINGFENCE_CACHE: cache };
  const loaded = JSON.parse((await promisify(execFile)(process.execPath, [script, folder], { env })).stdout);
  expect(loaded.filter((url) => url.endsWith("/admission/cache.js"))).toHaveLength(1);
  expect(loaded.filter((url) => /assemblyscript|binaryen|jco|piscina/.test(url))).toEqual([]);

  // This one would be found before part/index.ts.
  writeFileSync(join(folder, "part.ts"), "");
  expect(await isCached(cache, "main.ts", folder)).toBe(false);
  rmSync(join(folder, "part.ts"));
  writeFileSync(join(folder, "part/index.ts"), "let broken = ;");
  expect(await isCached(cache, "main.ts", folder)).toBe(false);
  await expect(admit(admission, "main.ts", folder)).rejects.toThrow("part/index.ts:1:");
});

test("a damaged file is not used, and is replaced", async () => {
  const { cache, module, file } = await warmed("whole");
  const whole = readFileSync(file);
  const flipped = (at) => whole.map((byte, index) => (index === at ? byte ^ 1 : byte));
  for (const damaged of ["", whole.subarray(0, -1), flipped(3), flipped(80), flipped(whole.length - 2)]) {
    writeFileSync(file, damaged);
    expect(await isCached(cache, module)).toBe(false);
  }
  expect((await admit(openAdmission({ cache }), module)).program.models).toBe("whole");
  expect(await isCached(cache, module)).toBe(true);
});

test("a folder that others can write to is not trusted", async () => {
  const { cache, module } = await warmed("private");
  expect(await isCached(cache, module)).toBe(true);
  chmodSync(cache, 0o777);
  expect(await isCached(cache, module)).toBe(false);
});

test("a cache that cannot be written costs nothing but the compile", async () => {
  const cache = join(tempFolder({ file: "" }), "file", "cache");
  expect((await admit(openAdmission({ cache }), await labelled("uncached"))).program.models).toBe("uncached");
});

test("the oldest programs make way, and other files are left alone", async () => {
  const names = Array.from({ length: 4096 }, (_, number) => number.toString(16).padStart(64, "0"));
  const cache = tempFolder(Object.fromEntries([...names, "notes.txt"].map((name) => [name, ""])));
  for (const name of [names[7], "notes.txt"]) utimesSync(join(cache, name), 1, 1);
  await admit(openAdmission({ cache }), await labelled("newest"));
  expect(readdirSync(cache)).toHaveLength(4097);
  expect([names[7], "notes.txt"].map((name) => existsSync(join(cache, name)))).toEqual([false, true]);
});
