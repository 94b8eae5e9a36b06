import { expect, test, vi } from "vitest";
import { Host } from "#host/embedding/host.js";
import { ask, perform, spawnActor } from "../support/actor.js";
import { describeService, failure } from "../support/host.js";
import { BODY, busy, COMMAND, constants, forever, NO_HEADERS, RESULT, watGuest } from "../support/wat.js";
import { startGallery } from "./gallery.js";

const limits = { cpuMs: 40 };
const path = '(data (i32.const 32) "/void")';
const send = (verb, body, more = "") =>
  `(call $${verb} ${constants(32, 5)} ${COMMAND} ${body} ${NO_HEADERS} ${more} (i32.const ${RESULT}))`;

test.each([
  ["a loop", { handle: forever() }],
  ["a loop in cabi_realloc", { realloc: forever() }],
  ["a loop in post-return", { post: forever() }],
  ["a loop of memory.fill", { pages: 1000, handle: forever(`(memory.fill ${constants(65_536, 1, 65_000_000)})`) }],
  ["a loop of memory.copy", { pages: 1000, handle: forever(`(memory.copy ${constants(65_537, 65_536, 65_000_000)})`) }],
  ["a loop of memory.grow", { handle: forever("(drop (memory.grow (i32.const 0)))") }],
  ["a loop of clock reads", { handle: forever("(drop (call $now))") }],
  ["a loop of log lines", { handle: forever(`(call $log ${constants(1, 4096, 60_000)})`) }],
  [
    "a loop of random bytes",
    { handle: forever(`(call $random-bytes ${constants(65_536, RESULT)}) (global.set $next (i32.const 4096))`) },
  ],
  ["a loop of unheard events", { extra: path, handle: forever(send("event", BODY)) }],
  ["a loop of 16 MB events", { pages: 300, extra: path, handle: forever(send("event", constants(0, 16_000_000))) }],
  [
    "a loop of failing invokes",
    { extra: path, handle: forever(`${send("invoke", BODY, "(i32.const 0)")} (global.set $next (i32.const 4096))`) },
  ],
  [
    "a doubling recursion",
    {
      extra:
        "(func $f (param i32) (if (local.get 0) (then (call $f (i32.sub (local.get 0) (i32.const 1))) (call $f (i32.sub (local.get 0) (i32.const 1))))))",
      handle: "(call $f (i32.const 60))",
    },
  ],
])("%s is cut off", async (_, parts) => {
  const host = await startGallery({ log: false });
  await host.spawn({ module: await watGuest(parts), listen: "/x", limits, contacts: ["/void"] });
  const error = await host.besideNeighbour(failure(host.invoke("/x", "echo", "hi")));
  expect(error).toMatchObject({
    code: "cpu-limit",
    message: "/x was cut off after running for 40 ms; raise its limits.cpuMs",
  });
});

test.each([
  ["the start function", { extra: `(func $first ${forever()}) (start $first)` }],
  ["_initialize", { extra: `(func (export "_initialize") ${forever()})` }],
  ["start", { start: forever() }],
  ["commands", { commands: forever() }],
])("a loop in %s fails the spawn", async (_, parts) => {
  const host = await startGallery();
  const error = await host.besideNeighbour(
    failure(host.spawn({ module: await watGuest(parts), listen: "/x", limits })),
  );
  expect(error.code).toBe("cpu-limit");
  expect(await describeService(host, "/x")).toBeUndefined();
});

test("a loop in onStart fails the spawn", async () => {
  const host = await startGallery();
  expect((await host.besideNeighbour(failure(spawnActor(host, "/x", { config: "spin", limits })))).code).toBe(
    "cpu-limit",
  );
});

test("a slow allocator and a slow post-return are paused, and the message still arrives whole", async () => {
  const host = await startGallery();
  const module = await watGuest({
    realloc: busy(8_000_000),
    post: busy(8_000_000),
    extra: path,
    handle: send("invoke", BODY, "(i32.const 0)"),
  });
  await host.spawn({ module, listen: "/x", limits: { cpuMs: 60_000 } });
  const headers = [
    ["a", "1"],
    ["b", "2"],
  ];
  const reply = await host.besideNeighbour(host.invoke("/x", "echo", "whole", { headers }));
  expect([reply.text(), reply.headerPairs]).toEqual(["whole", headers]);
});

test("endless recursion traps, and honest deep recursion survives its pauses", async () => {
  const host = await startGallery();
  await host.spawn({ module: await watGuest({ extra: "(func $f (call $f))", handle: "(call $f)" }), listen: "/x" });
  expect(await host.besideNeighbour(failure(host.invoke("/x", "echo")))).toMatchObject({
    code: "trapped",
    message: expect.stringContaining("stack"),
  });
  await spawnActor(host, "/deep", { limits: { cpuMs: 60_000 } });
  let expected = 1;
  for (let level = 1; level <= 20_000; level++) expected = (expected * 31 + level) % 1_000_003;
  expect(await host.besideNeighbour(ask(host, "/deep", "deep", "20000 50"))).toBe(String(expected));
});

test("imports called at every depth up to the stack's end leave the host whole", async () => {
  const host = await startGallery({ log: false });
  let heard = 0;
  host.listen("/void", (message) => {
    heard += message.text() === "body" ? 1 : Number.NaN;
  });
  // Each message dives a little less far than the last before it starts calling, so that the stack
  // runs out at a different point of the host's code each time.
  const calls = `${send("event", BODY)} (call $log ${constants(1, 16, 4)}) (drop (memory.grow (i32.const 0)))`;
  const extra = `${path} (func $dive (param $body i32) (param $length i32) (param $quiet i32)
    (if (i32.lt_s (local.get $quiet) (i32.const 0)) (then ${calls}))
    (call $dive ${BODY} (i32.sub (local.get $quiet) (i32.const 1))))`;
  for (const quiet of [0, 20_000, 40_000]) {
    const module = await watGuest({ extra, handle: `(call $dive ${BODY} (i32.const ${quiet}))` });
    await host.spawn({ module, listen: `/x${quiet}`, contacts: ["/void"], limits: { cpuMs: 300 } });
    expect((await host.besideNeighbour(failure(host.invoke(`/x${quiet}`, "echo", "body")))).code).toMatch(
      /trapped|cpu-limit/,
    );
  }
  expect(heard).toBeGreaterThan(0);
});

test("waiting does not count as running, but wall time has its own limit", async () => {
  const host = await startGallery();
  await spawnActor(host, "/x", { limits: { cpuMs: 100, timeoutMs: 60_000 } });
  expect(await perform(host, "/x", "sleep 300")).toBe("ok");
  await spawnActor(host, "/y", { limits: { cpuMs: 60_000, timeoutMs: 1000 } });
  expect((await host.besideNeighbour(failure(host.invoke("/y", "forever", "sleep 5")))).code).toBe("timeout");
  await expect.poll(() => describeService(host, "/y")).toMatchObject({ restarts: 1, lastError: { code: "timeout" } });
});

test("a guest that messages itself for ever stays within its mailbox", async () => {
  const host = await startGallery();
  await spawnActor(host, "/x", { limits: { mailbox: 16 } });
  await host.event("/x", "again");
  await host.besideNeighbour(
    expect
      .poll(async () => (await describeService(host, "/x")).handled)
      .toBeGreaterThan(20_000)
      .then(),
  );
  expect((await describeService(host, "/x")).pending).toBeLessThanOrEqual(64);
  expect(await ask(host, "/x", "echo", "let in")).toBe("let in");
});

test("more children and replicas buy an app no larger share", async () => {
  const host = await startGallery();
  const long = { cpuMs: 600_000, timeoutMs: 600_000 };
  await spawnActor(host, "/one", { limits: long });
  await spawnActor(host, "/many", { limits: long, contacts: ["/services/wasm"], replicas: 4 });
  const family = ["/many"];
  for (let child = 0; child < 8; child++) family.push(await perform(host, "/many", `child *${child}`));
  const used = async (paths) => {
    const services = (await host.invoke("/services/wasm", "list")).json();
    return services.filter(({ path }) => paths.includes(path)).reduce((sum, { cpuMs }) => sum + cpuMs, 0);
  };
  for (const path of ["/one", ...family, "/many", "/many", "/many"]) await host.event(path, "do", "spin");
  const before = [await used(["/one"]), await used(family)];
  await expect.poll(() => used(family)).toBeGreaterThan(before[1] + 800);
  // Were the thread shared by instance, the lone one would have had a twelfth of this.
  expect(((await used(["/one"])) - before[0]) / ((await used(family)) - before[1])).toBeGreaterThan(0.5);
});

test("a function that is slow to compile is compiled before it reaches a worker, without being run", async () => {
  const host = await startGallery();
  const threads = vi.spyOn(Host.contextOf(host).admission.threads, "run");
  const each = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join(" ");
  const extra = `(func $heavy (param i64 f32) (local ${each(500, () => "i32")})
    ${each(500, (local) => `(local.set ${local + 2} (i32.load (i32.const ${local})))`)}
    ${each(500, () => "(block (br_if 0 (i32.load (i32.const 0))) (drop (call $now)))")}
    ${each(500, (local) => `(i32.store (i32.const 256) (local.get ${local + 2}))`)}
    ${forever()})`;
  await host.spawn({
    module: await watGuest({ extra, handle: "(call $heavy (i64.const 0) (f32.const 0))" }),
    listen: "/x",
    limits,
  });
  expect(threads.mock.calls.at(-1)[0]).toBe("warmUp");
  expect((await host.besideNeighbour(failure(host.invoke("/x", "echo")))).code).toBe("cpu-limit");
});
