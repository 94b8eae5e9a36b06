import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { expect, onTestFinished, test } from "vitest";
import { Bell } from "#host/ring/bell.js";
import { createRing, HEAD_INDEX, TAIL_INDEX } from "#host/ring/layout.js";
import { createLinkEnds } from "#host/ring/link.js";
import { SCALE, SEED, TIMEOUT_MS } from "../fuzz/settings.js";

/** Resolves to the thread's exit code, and rejects with what it throws. */
async function runParty(workerData, transferList = []) {
  const worker = new Worker(new URL("./party.js", import.meta.url), { workerData, transferList });
  onTestFinished(() => worker.terminate());
  return (await once(worker, "exit"))[0];
}

test.each([
  { capacity: 16, start: 2 ** 31 - 4096 },
  { capacity: 64, start: -4096 },
  { capacity: 4096, start: 2 ** 31 - 65_528 },
  { capacity: 4096, start: -65_528 },
])(
  "a ring of $capacity bytes carries records between threads as its position wraps from $start",
  async ({ capacity, start }) => {
    const ring = createRing(capacity, start);
    const [first, second] = [new Bell().memory, new Bell().memory];
    const shared = { ring, seed: SEED, count: 10_000 * SCALE };
    const exits = await Promise.all([
      runParty({ ...shared, role: "writer", own: first, other: second }),
      runParty({ ...shared, role: "reader", own: second, other: first }),
    ]);
    expect(exits).toEqual([0, 0]);
    const control = new Int32Array(ring);
    expect(control[HEAD_INDEX]).toBe(control[TAIL_INDEX]);
    expect(Math.sign(control[TAIL_INDEX])).toBe(-Math.sign(start));
  },
  TIMEOUT_MS,
);

test("two threads that flood each other lose nothing and never deadlock", { timeout: TIMEOUT_MS }, async () => {
  const parties = [1, 2].map((thread) => ({ thread, bell: new Bell() }));
  const ends = createLinkEnds(...parties);
  const exits = ends.map((end, side) => {
    const seeds = { seed: SEED + side, otherSeed: SEED + 1 - side };
    return runParty({ role: "link", end, ...seeds, count: 6000, own: parties[side].bell.memory }, [end.port]);
  });
  expect(await Promise.all(exits)).toEqual([0, 0]);
});

test("another thread wakes a bell that the main thread awaits", async () => {
  const [own, other] = [new Bell(), new Bell()];
  own.arm();
  const woken = own.waitAsync();
  const exit = runParty({
    role: "writer",
    ring: createRing(64),
    seed: 1,
    count: 1,
    own: other.memory,
    other: own.memory,
  });
  await Promise.all([woken, exit]);
  expect(own.asleep).toBe(false);
});
