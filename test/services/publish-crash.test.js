import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { Random, SEED } from "../fuzz/settings.js";
import { gather, startHost, tempFolder } from "../support/host.js";

const VICTIM = fileURLToPath(new URL("./publish-victim.js", import.meta.url));
const ROUNDS = 20;

/** Runs a host under load, and kills it once it has had `count` more publishes acknowledged. */
async function killUnderLoad(args, count) {
  const child = spawn(process.execPath, [VICTIM, ...args], { stdio: ["ignore", "pipe", "inherit"] });
  onTestFinished(() => child.kill("SIGKILL"));
  let left = count;
  child.stdout.on("data", (dots) => {
    left -= dots.length;
    if (left <= 0) child.kill("SIGKILL");
  });
  expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
}

test(`${ROUNDS} rounds of kill -9 under load lose nothing that was acknowledged`, async () => {
  const folder = tempFolder();
  const [data, journal] = [join(folder, "data"), join(folder, "journal")];
  const random = new Random(SEED);
  for (let round = 0; round < ROUNDS; round++) await killUnderLoad([data, journal, round], random.below(3000));

  const host = await startHost({ data });
  const leftOver = gather(host, "/orders");
  await expect.poll(async () => (await host.invoke("/services/pubsub", "topics")).json().topics[0].depth).toBe(0);
  const lines = readFileSync(journal, "utf8").split("\n");
  const entries = (kind) => lines.filter((line) => line.startsWith(kind)).map((line) => line.slice(kind.length + 1));
  const late = leftOver.map((message) => `${message.headers["ringfence-id"]} ${message.text()}`);
  const handled = new Set([...entries("handled"), ...late]);

  expect(entries("accepted").length).toBeGreaterThan(ROUNDS * 100);
  expect(late.length).toBeGreaterThan(0);
  expect(entries("accepted").filter((entry) => !handled.has(entry))).toEqual([]);

  // Repeats aside, they came in the order published, and no id stood for two messages.
  const firsts = [...handled].map((entry) => entry.split(/[ .]/).map(Number));
  const place = ([, round, number]) => round * 1e9 + number;
  const isNext = (entry, before) => entry[0] > before[0] && place(entry) > place(before);
  expect(firsts.filter((entry, index) => index > 0 && !isNext(entry, firsts[index - 1]))).toEqual([]);

  const counts = entries("counted").map(Number);
  expect(counts.filter((count, index) => count <= counts[index - 1])).toEqual([]);
  expect((await host.invoke("/services/kv", "get", { key: "count" })).json()).toBeGreaterThanOrEqual(counts.at(-1));
});
