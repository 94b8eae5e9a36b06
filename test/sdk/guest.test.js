import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ACTOR, ask, perform, spawnActor } from "../support/actor.js";
import { describeService, failure, startHost } from "../support/host.js";

test("an abort reaches the caller with its text and source line", async () => {
  const host = await startHost();
  await spawnActor(host, "/a");
  const line =
    readFileSync(ACTOR, "utf8")
      .split("\n")
      .findIndex((text) => text.includes("throw new Error(rest)")) + 1;
  const error = await failure(perform(host, "/a", "abort out of cheese"));
  expect(error.code).toBe("trapped");
  expect(error.message).toMatch(new RegExp(`^/a aborted: out of cheese \\(actor\\.ts:${line}:\\d+\\)$`));
});

test("the clock, Math.random and secure bytes work, and differ between instances", async () => {
  const host = await startHost();
  await Promise.all([spawnActor(host, "/a"), spawnActor(host, "/b")]);
  const before = Date.now();
  const [a, b] = [(await ask(host, "/a", "chance")).split(" "), (await ask(host, "/b", "chance")).split(" ")];
  expect(Number(a[0])).toBeGreaterThanOrEqual(before);
  expect(Number(a[0])).toBeLessThanOrEqual(Date.now());
  expect(a[1]).toMatch(/^0\.\d+$/);
  expect(a[1]).not.toBe(b[1]);
  expect(a[2]).not.toBe(b[2]);
});

test("console.log goes to the host's log, marked with path and cid", async () => {
  const host = await startHost();
  await spawnActor(host, "/a");
  await perform(host, "/a", "log hello 🌍");
  expect(host.logged).toMatchObject([
    { level: "info", path: "/a", text: "hello 🌍", cid: expect.stringMatching(/^[0-9a-f]{16}$/) },
  ]);
});

test("a guest reads its config, and onStart runs before its first message", async () => {
  const host = await startHost();
  host.listen("/db", () => "ready");
  await spawnActor(host, "/a", { config: { rate: 1.5, name: "é" } });
  await spawnActor(host, "/b", { config: "invoke /db open", contacts: ["/db"] });
  expect(JSON.parse(await ask(host, "/a", "config"))).toEqual({ rate: 1.5, name: "é" });
  expect(await ask(host, "/b", "recorded")).toBe("ready");
});

test("a guest spawns a child from a record, calls it and stops it", async () => {
  const host = await startHost();
  await spawnActor(host, "/me", { contacts: ["/services/wasm"] });
  expect(await perform(host, "/me", "child *child")).toBe("/me/child");
  expect(await perform(host, "/me", "invoke *child echo hi")).toBe("hi");
  expect(await perform(host, "/me", "stop /me/child")).toBe("ok");
  expect((await failure(host.invoke("/me/child", "echo"))).code).toBe("not-found");
});

test("memory is flat over a million messages", async () => {
  const host = await startHost();
  await spawnActor(host, "/sink", { limits: { memoryMb: 8 } });
  await spawnActor(host, "/source", {
    contacts: ["/sink"],
    limits: { memoryMb: 8, cpuMs: 600_000, timeoutMs: 600_000 },
  });
  const memory = async (handled) => {
    await expect.poll(() => describeService(host, "/sink")).toMatchObject({ handled, pending: 0 });
    return Promise.all(["/sink", "/source"].map(async (path) => (await describeService(host, path)).memoryBytes));
  };
  await ask(host, "/source", "flood", "200000 /sink echo");
  const before = await memory(200_000);
  await ask(host, "/source", "flood", "1000000 /sink echo");
  expect(await memory(1_200_000)).toEqual(before);
  expect((await describeService(host, "/sink")).restarts).toBe(0);
});

test("names that differ in one byte are never taken for one another", async () => {
  const host = await startHost();
  const names = [1, 2, 3, 4, 6, 7, 8, 15, 16, 254].flatMap((length) =>
    [0, length >> 1, length - 1].map((at) => `/${"a".repeat(at)}b${"a".repeat(length - at - 1)}`),
  );
  await spawnActor(host, "/guest", { listens: names });
  await spawnActor(host, "/caller", { contacts: names });
  for (const name of new Set(names)) expect(await perform(host, "/guest", `listen ${name}`)).toBe("ok");
  for (const name of [...names, ...names.toReversed()]) {
    expect((await perform(host, "/caller", `invoke ${name} who`)).split(" ").slice(1, 3)).toEqual([name, "/caller"]);
  }
});
