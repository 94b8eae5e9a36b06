import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { tempFolder } from "../support/host.js";

async function run(name) {
  const main = fileURLToPath(new URL(`../../examples/${name}/main.js`, import.meta.url));
  return (await promisify(execFile)(process.execPath, [main], { cwd: tempFolder() })).stdout;
}

test("the tour shows services talking, and a spinner cut off while they carry on", async () => {
  const printed = await run("tour");
  expect(printed).toMatch(/Hello Ada!\s+Hello Grace!/);
  expect(printed).toContain("denied: /tour/rogue may not send to /tour/audit");
  expect(printed).toContain("cpu-limit: /tour/rogue was cut off after running for 200 ms");
  expect(Number(/served (\d+) visitors/.exec(printed)[1])).toBeGreaterThan(1);
  expect(printed).toContain("with 0 turns behind it");
});

test("the embedding example prices one item and refuses another", async () => {
  expect(await run("embedding")).toBe("tea: 405 cents\ngin: invalid: we do not sell gin\n");
});
