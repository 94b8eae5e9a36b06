import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { ask } from "../support/actor.js";
import { startHost } from "../support/host.js";

async function setUp() {
  const host = await startHost();
  const module = fileURLToPath(new URL("guests/heap.ts", import.meta.url));
  await host.spawn({ module, listen: "/heap", limits: { memoryMb: 8, cpuMs: 60_000, timeoutMs: 60_000 } });
  return host;
}

test("reused blocks come zeroed, and never overlap live ones", async () => {
  expect(await ask(await setUp(), "/heap", "churn", "100000")).toBe("0");
});

test("blocks that are kept for reuse do not split the room for a large object", async () => {
  expect(await ask(await setUp(), "/heap", "swap", "6")).toBe(String(4.5 * 2 ** 20));
});
