// Ways to take the host's memory or time that no single limit shows.

import { expect, test } from "vitest";
import { Host } from "#host/embedding/host.js";
import { ask, latch, perform, spawnActor, spawnChild } from "../support/actor.js";
import { describeService, failure, startHost } from "../support/host.js";
import { BODY, COMMAND, constants, NO_HEADERS, RESULT, store, watGuest } from "../support/wat.js";

const MEBIBYTE = 1024 * 1024;

/** A guest that invokes one command with each body that it gets, and answers with the error's text, if any. */
function relayTo(target, command) {
  return watGuest({
    pages: 400,
    extra: `(data (i32.const 256) "${target}") (data (i32.const 512) "${command}")`,
    handle: `(call $invoke ${constants(256, target.length, 512, command.length)} ${BODY} ${NO_HEADERS} ${constants(0, RESULT)})
      (i64.store (i32.const 72) (i64.load (i32.const ${RESULT + 8})))`,
  });
}

test("refusing unknown commands is charged to the service", async () => {
  const host = await startHost();
  await spawnActor(host, "/x");
  const before = (await describeService(host, "/x")).cpuMs;
  expect((await failure(host.invoke("/x", "no-such-command"))).code).toBe("unknown-command");
  await expect.poll(async () => (await describeService(host, "/x")).cpuMs, { timeout: 10_000 }).toBeGreaterThan(before);
});

test("one app's unfinished requests cannot fill a built-in", async () => {
  const host = await startHost({ drainMs: 0 });
  await spawnActor(host, "/x", {
    contacts: ["/services/wasm", "/gate"],
    limits: { cpuMs: 170_000, timeoutMs: 170_000 },
  });
  await spawnChild(host, "/x", { listen: "/x/child", contacts: ["/gate"], config: "invoke /gate echo" });
  latch(host, "/gate", { limits: { timeoutMs: 170_000 } });
  await host.event("/x", "forever", 'event /services/wasm reload {"path":"/x/child"}');
  while (!host.logged.some(({ text }) => text.includes("too much under way"))) {
    await host.invoke("/services/wasm", "list", undefined, { timeoutMs: 30_000 });
  }
  await host.stop("/x");
  expect(await spawnActor(host, "/other")).toBe("/other");
});

test("manifests nested in a guest's manifest cannot multiply its bytes", async () => {
  const host = await startHost();
  await host.spawn({ module: await relayTo("/services/wasm", "load"), listen: "/x", contacts: ["/services/wasm"] });
  const nested = (levels) =>
    levels === 0
      ? { manifest: { last: { command: "list", all: null, module: "x".repeat(MEBIBYTE) } } }
      : { manifest: { next: { target: "/services/wasm", command: "load", ...nested(levels - 1) } } };
  expect(await ask(host, "/x", "echo", nested(3))).toMatch(/unknown key "module"/);
  expect(await ask(host, "/x", "echo", nested(100))).toMatch(/has too much under way/);
  expect(await ask(host, "/x", "echo", nested(3))).toMatch(/unknown key "module"/);
});

test.each([
  ["lists", () => `[${"[],".repeat(5_000_000)}0]`],
  ["depth", () => "[".repeat(15_000_000)],
  ["keys", () => `{${Array.from({ length: 1_000_000 }, (_, index) => `"k${index}":0`)}}`],
  ["lists behind a backslash", () => `["\\\\",${"[],".repeat(1_000_000)}0]`],
])("JSON that would hold up the main thread is refused unread: %s", async (_, body) => {
  const host = await startHost();
  await host.spawn({ module: await relayTo("/services/broker", "listen"), listen: "/x" });
  expect(await ask(host, "/x", "echo", body())).toMatch(/body: it has over \d+ JSON values/);
  expect(await ask(host, "/x", "echo", { path: '\\",[{'.repeat(200_000) })).toMatch(/is not a path/);
});

test("a spec's file name, config and launches are bounded before any work is done for them", async () => {
  const host = await startHost();
  const module = await relayTo("/services/wasm", "spawn");
  await host.spawn({ module, listen: "/x", contacts: ["/services/wasm"] });
  const spawn = (spec) => ask(host, "/x", "echo", spec);
  const name = "a/".repeat(100_000) + "b/../".repeat(100_000);
  expect(await spawn({ module: name, listen: "/x/a" })).toMatch(/^module: expected a file name/);
  const deep = "[".repeat(50_000) + "]".repeat(50_000);
  expect(await spawn(`{"module":"a.wasm","listen":"/x/a","config":${deep}}`)).toMatch(/^config: is nested too deep/);
  const contacts = Array.from({ length: 200 }, (_, index) => ({ path: `/x/${index}`, module: "missing.wasm" }));
  expect(await spawn({ module: "missing.wasm", listen: "/x/a", contacts })).toMatch(/may have 64 descendants/);
});

test("a child that is mounted on a path of its parent's listens gets nothing below it that the parent lacks", async () => {
  const host = await startHost();
  await spawnActor(host, "/x", { contacts: ["/services/wasm"], listens: ["/shop", "/open/**"] });
  expect(await perform(host, "/x", "listen /shop/orders")).toMatch(/^!denied/);
  await spawnChild(host, "/x", { listen: "/shop", contacts: ["/services/wasm"] });
  expect(await perform(host, "/shop", "listen /shop/orders")).toMatch(/^!denied.*listens: \["\/shop\/orders"\]/);
  expect(await perform(host, "/shop", "child /shop/billing")).toMatch(/^!denied/);
  for (const path of ["/open/a", "/x/a"]) {
    await spawnChild(host, "/x", { listen: path });
    expect(await perform(host, path, `listen ${path}/below`)).toBe("ok");
  }
});

test("a flood from many children locks nobody out of a mailbox", async () => {
  const host = await startHost({ drainMs: 0 });
  const gate = latch(host, "/gate");
  await spawnActor(host, "/slow", { contacts: ["/gate"], limits: { mailbox: 2 } });
  await spawnActor(host, "/x", { contacts: ["/services/wasm", "/slow"] });
  const held = perform(host, "/slow", "invoke /gate echo");
  await expect.poll(() => gate.arrived).toBe(1);
  for (let index = 0; index < 8; index++) {
    await spawnChild(host, "/x", { listen: `/x/${index}`, contacts: ["/slow"] });
    await perform(host, `/x/${index}`, "event /slow ok");
  }
  const mine = ask(host, "/slow", "echo", "mine");
  gate.open();
  expect(await mine).toBe("mine");
  await held;
});

test("a guest that is stopped in a wait does not keep its memory until the deadline", async () => {
  const host = await startHost({ drainMs: 0 });
  const limits = { timeoutMs: 170_000 };
  const gate = latch(host, "/gate", { limits });
  const module = await watGuest({
    pages: 512,
    extra: '(data (i32.const 256) "/gate")',
    start: `(memory.fill ${constants(65_536, 1, 31 * MEBIBYTE)})
      (call $invoke-async ${constants(256, 5)} ${COMMAND} ${constants(0, 0)} ${NO_HEADERS} ${constants(0, 0, 0, 0, 0, 0, RESULT)})
      (call $wait (i32.load (i32.const ${RESULT + 4})) ${constants(16, RESULT)})`,
  });
  const before = process.memoryUsage.rss();
  for (let round = 1; round <= 32; round++) {
    const spawning = failure(host.spawn({ module, listen: "/x", contacts: ["/gate"], limits }));
    await expect.poll(() => gate.arrived).toBe(round);
    await host.stop("/x");
    expect((await spawning).code).toBe("stopped");
  }
  await expect.poll(() => (process.memoryUsage.rss() - before) / MEBIBYTE, { timeout: 15_000 }).toBeLessThan(600);
});

test("large replies to callbacks are spelled out on their app's time, and only so many wait for that", async () => {
  const host = await startHost({ workers: 2, drainMs: 0 });
  const limits = { cpuMs: 170_000, timeoutMs: 170_000, mailbox: 4096 };
  // Each zero becomes six characters of JSON.
  const zeros = await watGuest({
    pages: 20,
    extra: '(data (i32.const 256) "/gate") (global $passed (mut i32) (i32.const 0))',
    handle: `(if (i32.eqz (global.get $passed))
        (then (call $invoke ${constants(256, 5)} ${COMMAND} ${constants(0, 0)} ${NO_HEADERS} ${constants(0, RESULT)})))
      (global.set $passed (i32.const 1))
      ${store(72, 65_536)} ${store(76, MEBIBYTE)}`,
  });
  const caller = await watGuest({
    extra: '(data (i32.const 256) "/zeros") (data (i32.const 512) "/done")',
    handle: `(loop $l
      (call $invoke-async ${constants(256, 6)} ${COMMAND} ${constants(0, 0)} ${NO_HEADERS} ${constants(0, 1, 512, 5)} ${COMMAND} ${constants(RESULT)})
      (br_if $l (i32.lt_u (local.tee $n (i32.add (local.get $n) (i32.const 1))) (i32.const 2000))))`,
  });
  const gate = latch(host, "/gate");
  let outcomes = 0;
  host.listen("/done", () => void outcomes++, { limits: { mailbox: 4096 } });
  await spawnActor(host, "/neighbour");
  await host.spawn({ module: zeros, listen: "/zeros", contacts: ["/gate"], limits });
  await host.spawn({ module: caller, listen: "/x", contacts: ["/zeros", "/done"], limits });
  expect((await describeService(host, "/x")).workers).toEqual((await describeService(host, "/neighbour")).workers);
  await host.invoke("/x", "echo");
  gate.open();
  const undelivered = () => host.logged.filter(({ text }) => text.includes("was not delivered")).length;
  for (let count = 1; outcomes + undelivered() < 2000; count++) {
    expect(await ask(host, "/neighbour", "count")).toBe(String(count));
  }
});

test("all that the main thread reads and builds for a guest's load or reload is charged to its app", async () => {
  const host = await startHost();
  await spawnActor(host, "/x", { contacts: ["/services/wasm"] });
  const { broker, admission } = Host.contextOf(host);
  const { budget } = broker.directory.owner("/x").app;
  const [charge, admit] = [budget.charge.bind(budget), admission.admit.bind(admission)];
  let charging = 0;
  budget.charge = (work) => {
    charging++;
    try {
      return charge(work);
    } finally {
      charging--;
    }
  };
  const wasCharged = [];
  admission.admit = (request) => {
    wasCharged.push(charging > 0);
    return admit(request);
  };
  await perform(host, "/x", 'invoke /services/wasm load {"manifest":{"child":{"module":"actor.ts"}}}');
  await perform(host, "/x", 'invoke /services/wasm reload {"path":"/x/child"}');
  expect(wasCharged).toEqual([true, true]);
});
