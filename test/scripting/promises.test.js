import { describe, expect, test, vi } from "vitest";
import { Answer } from "#host/protocol/envelope.js";
import { DEFAULT_LIMITS } from "#host/protocol/limits.js";
import { Calls } from "#host/worker/script/calls.js";
import { failure, gather, startHost } from "../support/host.js";
import { gate, linesAt, mount } from "./scripts.js";

const until = (check) => vi.waitFor(check, 25_000);

describe("a start", () => {
  test("lasts until its calls have ended, awaited or not", async () => {
    const host = await startHost();
    const call = await mount(
      host,
      `broker.sleep(5).then(() => broker.sleep(5)).then(() => on("late", () => "in time"));`,
    );
    expect(await call("late")).toBe("in time");
  });

  test.each([
    ['throw new Error("early")', "early (<script>:1:"],
    ['await broker.sleep(1);\nthrow new Error("late")', "late (<script>:2:"],
    ['async function main() { await 0; throw new Error("unawaited"); }\nmain();', "unawaited"],
    ['broker.event("/secret", "x");', "denied: "],
    ["await new Promise(() => {});", "can never settle"],
    ['on("a", () => 1); on("a", () => 2);', "was called twice"],
    ['on("", () => 1);', "is not a command"],
    ['for (let n = 0; ; n++) on("c" + n, () => n);', "keep to 1024 commands"],
    ['JSON.parse("{");', "SyntaxError"],
    ['#!/usr/bin/env node\nJSON.parse("{");', "SyntaxError"],
  ])("fails for %s", async (script, words) => {
    const host = await startHost();
    expect(await failure(mount(host, script))).toMatchObject({
      code: "failed",
      message: expect.stringContaining(words),
    });
    expect((await failure(host.invoke("/s", "a"))).code).toBe("not-found");
  });
});

describe("a call that outlasts its handler", () => {
  const script = `const seen = [];
    on("start", () => void broker.invoke("/gate", "x").then((reply) => seen.push(reply.text()), (e) => seen.push(e.code)));
    on("race", () => Promise.race([broker.invoke("/gate", "x"), broker.sleep(1).then(() => "gave up")]));
    on("seen", () => seen);`;

  test("holds up neither the reply nor the next message, and ends before a later one", async () => {
    const host = await startHost();
    const { waiting, open } = gate(host, "/gate");
    const call = await mount(host, script, { contacts: ["/gate"] });
    await call("start");
    expect(await call("race")).toBe("gave up");
    expect(await call("seen")).toBe("[]");
    await until(() => expect(waiting).toHaveLength(2));
    open("done");
    await until(async () => expect(await call("seen")).toBe('["done"]'));
    expect(host.logged).toEqual([]);
  });

  test("is logged as soon as it fails", async () => {
    const host = await startHost();
    const { waiting } = gate(host, "/gate");
    const call = await mount(host, script, { contacts: ["/gate"] });
    await call("start");
    await until(() => expect(waiting).toHaveLength(1));
    waiting[0].reject(new Error("broke"));
    const line = "a call to /gate failed after its handler had finished: failed: broke";
    await until(() => expect(linesAt(host, "warn")).toEqual([line]));
    expect(await call("seen")).toBe('["failed"]');
  });
});

test("only a rejection that is still unhandled when the message ends is logged", async () => {
  const host = await startHost();
  const script = `on("go", async () => {
    const handledLater = Promise.reject(new Error("handled"));
    (async () => { throw new Error("lost"); })();
    await broker.sleep(1);
    await handledLater.catch(() => {});
    return "fine";
  });
  on("forget", () => void broker.invoke("/nobody", "x"));`;
  const call = await mount(host, script, { contacts: ["/nobody"] });
  expect(await call("go")).toBe("fine");
  await call("forget");
  await until(() =>
    expect(linesAt(host, "error")).toEqual([
      expect.stringContaining("unhandled rejection: lost (<script>:3:"),
      expect.stringContaining("unhandled rejection: not-found: nobody is at /nobody"),
    ]),
  );
});

test("a handler that was given up on cannot answer a later message", async () => {
  const host = await startHost();
  const script = `let release;
    on("stuck", () => new Promise((resolve) => { release = resolve; }));
    on("free", async () => { release("stale"); await broker.sleep(1); return "own"; });`;
  const call = await mount(host, script);
  expect((await failure(call("stuck"))).message).toContain("can never settle");
  expect(await call("free")).toBe("own");
});

describe("pending calls", () => {
  const script = `on("flood", async (m) => {
    const { count, bytes } = m.json();
    const body = new Uint8Array(bytes);
    const calls = Array.from({ length: count }, () => broker.invoke("/gate", "x", body).then(() => "ok", (e) => e.code));
    await broker.event("/sent", "x");
    const tally = {};
    for (const outcome of await Promise.all(calls)) tally[outcome] = (tally[outcome] ?? 0) + 1;
    return tally;
  });
  on("strew", () => { for (let n = 0; n < 1000; n++) broker.sleep(120000).catch(() => {}); });
  on("some", () => Promise.all(Array.from({ length: 100 }, () => broker.sleep(1))).then(() => "ok", (e) => e.code));
  on("crash", function again() { again(); });`;
  const spec = { contacts: ["/gate", "/sent"], limits: { cpuMs: 20_000, timeoutMs: 150_000, messageMb: 1 } };

  test.each([
    ["number", { count: 1100, bytes: 0 }, { ok: 1024, busy: 76 }],
    ["bytes", { count: 20, bytes: 2 ** 20 }, { ok: 17, busy: 3 }],
  ])("are bounded in %s", async (_, flood, tally) => {
    const host = await startHost();
    const { waiting, open } = gate(host, "/gate");
    const sent = gather(host, "/sent");
    const call = await mount(host, script, spec);
    // The second round shows that the first gave back all that it took.
    for (const round of [1, 2]) {
      const outcome = call("flood", flood);
      await until(() => expect([waiting.length, sent.length]).toEqual([tally.ok, round]));
      open();
      expect(JSON.parse(await outcome)).toEqual(tally);
    }
  });

  test("hold one waiting place in a full mailbox, and no more", async () => {
    const host = await startHost();
    await host.spawn({ script: `on("x", () => broker.sleep(20));`, listen: "/gate", limits: { mailbox: 1 } });
    const call = await mount(
      host,
      `on("flood", async () => {
      const outcomes = await Promise.allSettled(Array.from({ length: 1000 }, () => broker.invoke("/gate", "x")));
      return [...new Set(outcomes.map(({ reason }) => reason?.code ?? "ok"))];
    });`,
      spec,
    );
    expect(JSON.parse(await call("flood"))).toEqual(["ok", "busy"]);
  });

  test("keep no answer for an instance that has crashed", () => {
    const app = { backgroundCalls: 0, backgroundBytes: 0 };
    const calls = new Calls({ app, placement: { limits: DEFAULT_LIMITS }, fitted: (answer) => answer, wake() {} });
    const waiters = [];
    for (const _ of [1, 2]) calls.open("/gate", 10, (waiter) => waiters.push(waiter));
    waiters[0].settle(Answer.text("before"));
    calls.abandon();
    waiters[1].settle(Answer.text("after"));
    expect([calls.take(), app]).toEqual([undefined, { backgroundCalls: 0, backgroundBytes: 0 }]);
  });

  test("count against the app even after their instance has crashed, and against no other", async () => {
    const host = await startHost();
    const call = await mount(host, script, spec);
    const other = await mount(host, script, { listen: "/other" });
    for (let round = 0; round < 5; round++) {
      await call("strew");
      await failure(call("crash"));
    }
    expect([await call("some"), await other("some")]).toEqual(["busy", "ok"]);
  });
});
