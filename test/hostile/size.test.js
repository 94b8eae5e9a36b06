import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { ask, latch, perform, spawnActor } from "../support/actor.js";
import { describeService, failure, startHost } from "../support/host.js";
import { constants, forever, watGuest } from "../support/wat.js";
import { startGallery } from "./gallery.js";

const MEBIBYTE = 1 << 20;
const sha = (bytes) => createHash("sha1").update(bytes).digest("hex");

test("a guest that hoards gets memory-limit, again and again, and the host's memory stays bounded", async () => {
  const host = await startGallery({ log: false });
  await spawnActor(host, "/x", { limits: { memoryMb: 32, cpuMs: 60_000 } });
  const before = process.memoryUsage.rss();
  for (let round = 0; round < 40; round++) {
    expect(await host.besideNeighbour(failure(host.invoke("/x", "hoard")))).toMatchObject({
      code: "memory-limit",
      message: "/x ran out of its 32 MB of memory; raise its limits.memoryMb",
    });
    expect(await ask(host, "/x", "count")).toBe("1");
  }
  expect(process.memoryUsage.rss() - before).toBeLessThan(400 * MEBIBYTE);
});

test("memory cannot grow past the limit, whatever the module declares", async () => {
  const host = await startGallery();
  const handle = `(loop $l (br_if $l (i32.ge_s (memory.grow (i32.const 1)) (i32.const 0))))`;
  await host.spawn({ module: await watGuest({ pages: "2 65536", handle }), listen: "/x", limits: { memoryMb: 3 } });
  await host.invoke("/x", "echo");
  await expect.poll(async () => (await describeService(host, "/x")).memoryBytes).toBe(3 * MEBIBYTE);
  const error = await failure(host.spawn({ module: await watGuest({ pages: 2000 }), listen: "/y" }));
  expect(error).toMatchObject({
    code: "memory-limit",
    message: "/y needs 125 MB just to start; raise its limits.memoryMb",
  });
});

test("payloads from nothing to the limit arrive intact and in order, through two guests", async () => {
  const host = await startHost({ workers: 2 });
  const limits = { memoryMb: 256, cpuMs: 60_000 };
  await spawnActor(host, "/far", { limits });
  await spawnActor(host, "/near", { contacts: ["/far"], limits });
  const edges = [0, 1, 8, 128, 512, 1024, 4096, 8192, 32_768, 262_144, MEBIBYTE];
  const sizes = [...edges.flatMap((edge) => [edge, edge + 1]), 16 * MEBIBYTE - 16, 3];
  const bodies = sizes.map((size) => Buffer.alloc(size, `${size} bytes`));
  const order = [];
  const send = (body, index) =>
    host.invoke("/near", "relay", body, { headers: { to: "/far" } }).finally(() => order.push(index));
  const replies = await Promise.all(bodies.map(send));
  expect(replies.map((reply) => sha(reply.bytes()))).toEqual(bodies.map(sha));
  expect(order).toEqual(sizes.map((_, index) => index));
  expect((await host.invoke("/far", "echo", new Uint8Array(16 * MEBIBYTE))).bytes().length).toBe(16 * MEBIBYTE);
  expect((await failure(host.invoke("/far", "echo", new Uint8Array(16 * MEBIBYTE + 1)))).code).toBe("too-large");
});

test("messageMb bounds what a service is sent, sends, answers and is answered", async () => {
  const host = await startGallery();
  await spawnActor(host, "/small", { limits: { messageMb: 0.001 }, contacts: ["/**"] });
  const big = "x".repeat(2000);
  expect((await failure(host.invoke("/small", "echo", big))).message).toContain("raise its limits.messageMb");
  expect((await failure(host.event("/small", "echo", big))).code).toBe("too-large");
  expect((await failure(host.invoke("/small", "bytes", "2000"))).code).toBe("too-large");
  expect(await perform(host, "/small", "invoke /neighbour bytes 2000")).toMatch(/^!too-large/);
  expect((await failure(host.invoke("/small", "echo", "", { headers: { a: "x".repeat(70_000) } }))).code).toBe(
    "too-large",
  );
  expect((await describeService(host, "/small")).restarts).toBe(0);
});

test.each([
  [{ cpuMs: 0 }, "limits.cpuMs: expected a whole number from 1 to 86400000, got 0"],
  [{ memoryMb: -1 }, "limits.memoryMb: expected a number from 0.0625 to 2047, got -1"],
  [{ mailbox: 1.5 }, "limits.mailbox: expected a whole number"],
  [{ timeoutMs: Number.POSITIVE_INFINITY }, "limits.timeoutMs: expected a whole number"],
  [{ children: "many" }, "limits.children: expected a whole number"],
  [{ cpuMS: 5 }, 'unknown key "limits.cpuMS"; did you mean "cpuMs"?'],
])("the limits %o are refused", async (limits, message) => {
  const host = await startHost();
  expect(await failure(spawnActor(host, "/x", { limits }))).toMatchObject({
    code: "invalid",
    message: expect.stringContaining(message),
  });
});

test("listeners, grants, background calls and call depth are bounded", async () => {
  const host = await startGallery();
  const gate = latch(host, "/gate", { concurrency: 10_000, limits: { mailbox: 10_000 } });
  await spawnActor(host, "/x", { contacts: ["/gate"], limits: { cpuMs: 60_000 } });
  const many = (verb) => Array.from({ length: 257 }, (_, index) => `${verb} *${index}`).join(" ; ");
  expect(await perform(host, "/x", many("listen"))).toMatch(/^!busy: \/x already listens on 256 paths/);
  expect(await perform(host, "/x", many("grant"))).toMatch(/^!busy: \/x already has 256 grants/);
  expect(await host.besideNeighbour(ask(host, "/x", "scatter", "/gate"))).toBe("4096 busy");
  gate.open();
  await spawnActor(host, "/deep", { replicas: 100 });
  expect(await ask(host, "/deep", "invoke", `${"/deep invoke ".repeat(80)}/deep echo`)).toMatch(/^!busy: 64 invokes/);
});

test("a flood of log lines is cut short, and the rest are counted", async () => {
  const host = await startGallery();
  const handle = `(local.set $n (i32.const 200000)) (loop $l (call $log ${constants(1, 16, 4)}) (br_if $l (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))`;
  await host.spawn({ module: await watGuest({ handle }), listen: "/x", limits: { cpuMs: 60_000 } });
  await host.besideNeighbour(host.invoke("/x", "echo"));
  const written = () => host.logged.filter(({ text }) => text === "echo").length;
  const dropped = () =>
    host.logged.reduce((sum, { text }) => sum + Number(/^(\d+) log lines were dropped/.exec(text)?.[1] ?? 0), 0);
  await expect.poll(() => written() + dropped()).toBe(200_000);
  expect(written()).toBeLessThan(100_000);
  await perform(host, "/neighbour", "log still heard");
  expect(host.logged.at(-1).text).toBe("still heard");
});

test("a guest's text cannot drive a terminal or forge a log line", async () => {
  const host = await startGallery();
  await spawnActor(host, "/x");
  await perform(host, "/x", `log a\nb\x1b[2J\u202e${"c".repeat(10_000)}`);
  expect(host.logged[0].text).toMatch(/^a\\nb\\u001b\[2J\\u202ec{8000,8192}…$/);
  expect((await failure(perform(host, "/x", "abort a\rb"))).message).toContain("a\\rb");
  await host.event("/x", "fail", "a\nb");
  await expect.poll(() => host.logged.at(-1).text).toContain("failed: a\\nb");
});

test("asking for too many random bytes traps", async () => {
  const host = await startGallery();
  await host.spawn({
    module: await watGuest({ handle: forever(`(call $random-bytes ${constants(-1, 128)})`) }),
    listen: "/x",
  });
  expect((await host.besideNeighbour(failure(host.invoke("/x", "echo")))).code).toBe("trapped");
});
