import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { tempFolder } from "../support/host.js";
import { output, ringfence } from "./support.js";

// That the project builds, runs and passes its test is in test/install.

test("it depends on the source given, named from the caller's folder", async () => {
  const cwd = tempFolder({ "own.tgz": "", "app/.git/HEAD": "" });
  expect(await output(["new", "app", "--no-install", "--ringfence", "own.tgz"], { cwd })).toContain("npm install");
  const { dependencies } = JSON.parse(readFileSync(join(cwd, "app/package.json"), "utf8"));
  expect(dependencies).toEqual({ ringfence: `file:${join(cwd, "own.tgz")}` });
});

test.each([".", "notes.txt"])("it overwrites nothing at %s", async (name) => {
  const cwd = tempFolder({ "notes.txt": "mine" });
  expect(await ringfence(["new", name], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("is there already"),
  });
  expect(readdirSync(cwd)).toEqual(["notes.txt"]);
});

test("a git URL is kept as it is", async () => {
  const [cwd, url] = [tempFolder(), "git+https://example.com/ringfence.git#v1"];
  await output(["new", "app", "--no-install", "--ringfence", url], { cwd });
  expect(JSON.parse(readFileSync(join(cwd, "app/package.json"), "utf8")).dependencies).toEqual({ ringfence: url });
});

test.each([
  ["app", "", "is no file or URL"],
  ["app", "latest", "is no file or URL"],
  ["app", "./absent.tgz", "is no file or URL"],
  ["own.tgz/app", "own.tgz", "name a place in a writable folder"],
])("%s from %j is refused, and nothing is written", async (name, source, message) => {
  const cwd = tempFolder({ "own.tgz": "" });
  const { code, stderr } = await ringfence(["new", name, "--no-install", "--ringfence", source], { cwd });
  expect([code, readdirSync(cwd)]).toEqual([1, ["own.tgz"]]);
  expect(stderr).toContain(message);
});

test("without npm it says what else to do, and leaves nothing", async () => {
  const cwd = tempFolder();
  const { code, stderr } = await ringfence(["new", "app"], { cwd, env: { PATH: "" } });
  expect([code, readdirSync(cwd)]).toEqual([1, []]);
  expect(stderr).toContain("name a git URL or a tarball with --ringfence");
});
