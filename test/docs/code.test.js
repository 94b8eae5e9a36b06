import { join } from "node:path";
import { expect, test } from "vitest";
import { readManifestFile } from "#host/manifest/manifest.js";
import { readContract } from "#host/openapi/contract.js";
import { launch } from "../cli/support.js";
import { startHost, tempFolder } from "../support/host.js";
import { projectFor, ROOT, read, SAMPLES, samplesOf } from "./samples.js";

async function succeed(cwd, program, ...words) {
  const ended = await launch(program, words, { cwd }).ended;
  expect(ended.code, ended.stdout + ended.stderr).toBe(0);
  return ended;
}

test("every block is of a kind that samples.js knows", () => {
  expect(SAMPLES.filter(({ kind }) => kind === undefined).map(({ place }) => place)).toEqual([]);
});

test.each(samplesOf("guest"))("the guest at $place compiles and loads", async ({ page, code, file = "sample.ts" }) => {
  const host = await startHost();
  const module = join(projectFor(page, { [file]: code }), file);
  const { commands } = (await host.invoke("/services/wasm", "inspect", { module })).json();
  const written = [...code.matchAll(/^on(?:<.*>)?\(\s*"([^"]+)"/gm)].map(([, command]) => command);
  expect(commands).toEqual(expect.arrayContaining(written));
});

test.each(samplesOf("program"))("the program at $place runs to its end", async ({ page, code }) => {
  const { stdout, stderr } = await succeed(projectFor(page, { "sample.mjs": code }), process.execPath, "sample.mjs");
  expect(stderr).not.toMatch(/ (warn|error) /);
  if (code.includes("console.log")) expect(stdout).not.toBe("");
});

test.each(samplesOf("test"))("the test at $place passes", async ({ page, code, file = "test/sample.test.js" }) => {
  const cwd = projectFor(page, {
    "package.json": '{ "type": "module" }',
    "vitest.config.js": read("templates/project/vitest.config.js"),
    [file]: code,
  });
  await succeed(cwd, process.execPath, "node_modules/vitest/vitest.mjs", "run", file);
});

test.each(samplesOf("fragment"))("the fragment at $place fits the package's types", async ({ page, code }) => {
  const given = 'import { createHost, type Host } from "ringfence";\ndeclare const host: Host;';
  const cwd = projectFor(page, { "sample.mts": `${given}\n{\n${code}}\n` });
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext", "--target", "es2022"];
  const types = ["--types", "node", "--typeRoots", join(ROOT, "node_modules/@types")];
  await succeed(cwd, join(ROOT, "node_modules/.bin/tsc"), "sample.mts", ...flags, ...types);
});

test.each(samplesOf("script"))("the script at $place starts, under its manifest if it has one", async (sample) => {
  const { page, code, file } = sample;
  const manifest = SAMPLES.find((each) => each.page === page && each.kind === "manifest" && each.code.includes(file));
  const host = await startHost();
  if (manifest) await host.load(join(projectFor(page, { "app.json5": manifest.code }), "app.json5"));
  else await host.spawn({ script: code, listen: "/sample" });
  if (manifest && code.includes("console.log")) await expect.poll(() => host.logged).not.toEqual([]);
  expect(host.logged.filter(({ level }) => level === "error")).toEqual([]);
});

test.each(samplesOf("manifest"))("the manifest or entry at $place reads", ({ code }) => {
  const manifest = /^\{\s+target:/.test(code) ? `{ entry: ${code} }` : code;
  const names = [...code.matchAll(/\$\{(\w+)/g)].map(([, name]) => [name, "http://127.0.0.1"]);
  const { entries } = readManifestFile(
    join(tempFolder({ "app.json5": manifest }), "app.json5"),
    Object.fromEntries(names),
  );
  expect(entries.length).toBeGreaterThan(0);
});

test.each(samplesOf("section"))("the models section at $place reads", ({ code }) => {
  expect([...readContract(code).commands.keys()]).toEqual(Object.keys(JSON.parse(code).commands));
});

test.each(samplesOf("json"))("the JSON at $place parses", ({ code }) => {
  expect(() => JSON.parse(code)).not.toThrow();
});
