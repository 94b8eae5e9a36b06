import { Reply } from "ringfence";
import { describe, expect, test } from "vitest";
import { failure, gather } from "../support/host.js";
import { CALLER, setUp } from "./patterns-setting.js";

const PATTERNS = "/services/patterns";
const work = (target, more) => ({ target, command: "work", ...more });
const to = (target) => ({ target, command: "ended" });

describe("fan-out", () => {
  test("each outcome comes as its call ends, and the last callback has them all in order", async () => {
    const { seen, reports, release, ask } = await setUp();
    const targets = ["/to/held", "/to/echo", "/to/failing", "/to/nobody"];
    const pattern = await ask("fanOut", { targets, to: "/caller", tag: "order 7" });
    await expect.poll(() => reports.map(({ headers }) => headers.index).sort()).toEqual(["1", "2", "3"]);
    release();
    await expect.poll(() => reports.length).toBe(5);
    expect(reports[3].headers).toMatchObject({ source: "/caller", target: "/to/held", pattern, tag: "order 7" });
    expect(reports[4].text()).toBe("order 7 not ok: late, für 1 🙂, failed, not-found");
    expect(seen.map(({ sender, headers }) => [sender, headers.place])).toEqual([
      ["/caller", "1"],
      ["/caller", "2"],
    ]);
    expect(new Set([...seen, ...reports].map(({ cid }) => cid)).size).toBe(1);
  });

  test("without a callback it waits", async () => {
    const { ask } = await setUp();
    expect(await ask("fanOut", { targets: ["/to/echo", "/to/echo"] })).toBe(" ok: für 0 🙂, für 1 🙂");
    expect(await ask("fanOut", { targets: [] })).toBe(" ok: ");
    expect(await ask("fanOut", { targets: ["/to/held"], timeoutMs: 20 })).toBe(" not ok: timeout");
  });

  test("its calls end before the waiting caller's deadline, so one that hangs is only an outcome", async () => {
    const { host, seen } = await setUp();
    host.listen("/front", async (message) => {
      await host.invoke("/caller", "fanOut", { targets: ["/to/echo"] }, { within: message });
      return message.envelope.deadline - seen[0].envelope.deadline;
    });
    const marginMs = (await host.invoke("/front", "go", "", { timeoutMs: 20_000 })).json();
    expect(marginMs).toBeCloseTo(250, 0);
  });

  test("a caller that waits on itself hears cycle, and one that does not is served", async () => {
    const { reports, ask } = await setUp();
    expect(await ask("fanOut", { targets: ["/caller"] })).toBe(" not ok: cycle");
    await ask("fanOut", { targets: ["/caller"], to: "/caller" });
    await expect.poll(() => reports[1]?.text()).toBe(" ok: /caller for /caller");
  });

  test("two under one cid do not collide", async () => {
    const { host, release } = await setUp();
    const done = gather(host, "/done");
    const start = (within, call) =>
      host.invoke(PATTERNS, "fanOut", { calls: [call], callback: to("/done") }, { within });
    host.listen("/both", async (message) => {
      const replies = await Promise.all([start(message, work("/to/held")), start(message, work("/to/bare"))]);
      return { cid: message.cid, ids: replies.map((reply) => reply.text()) };
    });
    const { cid, ids } = (await host.invoke("/both", "go")).json();
    await expect.poll(() => done.length).toBe(1);
    release();
    await expect.poll(() => done.length).toBe(2);
    expect(ids[0]).not.toBe(ids[1]);
    expect(done.map((message) => message.json())).toMatchObject([
      { cid, pattern: ids[1], outcomes: [{ target: "/to/bare", reply: null }] },
      { cid, pattern: ids[0], outcomes: [{ target: "/to/held", reply: "late" }] },
    ]);
  });

  test("the embedder sends text, JSON or base64, and patterns nest", async () => {
    const { host } = await setUp();
    const calls = [
      work("/to/echo", { body: "text" }),
      work("/to/echo", { body: { n: 1 } }),
      work("/to/echo", { body: "/wA=", encoding: "base64" }),
      { target: PATTERNS, command: "retry", body: { call: work("/caller") } },
    ];
    const fanIn = (await host.invoke({ target: PATTERNS, command: "fanOut", calls })).json();
    expect(fanIn).toMatchObject({ source: "/host", ok: true, tag: null });
    expect(fanIn.outcomes.map(({ reply, encoding }) => [reply, encoding])).toEqual([
      ["text", "utf8"],
      ['{"n":1}', "utf8"],
      ["/wA=", "base64"],
      ["/caller for /host", "utf8"],
    ]);
  });

  test("the longest replies give way when not all fit", async () => {
    const { host, reports, ask } = await setUp({ limits: { messageMb: 0.01 } });
    host.listen("/to/long", () => "x".repeat(20_000));
    const order = { targets: ["/to/echo", "/to/long"] };
    expect(await ask("fanOut", order)).toBe(" not ok: für 0 🙂, too-large");
    await ask("fanOut", { ...order, to: "/caller" });
    await expect.poll(() => reports[2]?.text()).toBe(" not ok: für 0 🙂, too-large");
    expect(reports[1].headers.error).toContain("too-large: the call succeeded");
  });

  test("a callback with a small mailbox loses no outcome", async () => {
    const { reports, ask } = await setUp({ limits: { mailbox: 2 } });
    await ask("fanOut", { targets: Array(256).fill("/to/bare"), to: "/caller" });
    await expect.poll(() => reports.length).toBe(257);
    expect(reports[256].command).toBe("all");
  });
});

describe("parallel", () => {
  test("a guest gets one outcome for each call, and no last one", async () => {
    const { reports, release, ask } = await setUp();
    const pattern = await ask("parallel", { targets: ["/to/held", "/to/failing"], to: "/caller" });
    await expect.poll(() => reports.length).toBe(1);
    release();
    await expect.poll(() => reports.length).toBe(2);
    await ask("work");
    expect(reports.map(({ headers }) => headers)).toMatchObject([
      { pattern, index: "1", ok: "no" },
      { pattern, index: "0", ok: "yes" },
    ]);
  });

  test("a call's own callback stands in for onEach, and a failure with neither is logged", async () => {
    const { host } = await setUp();
    const [own, shared] = [gather(host, "/own"), gather(host, "/shared")];
    const calls = [work("/to/echo", { callback: to("/own") }), work("/to/bare")];
    await host.invoke(PATTERNS, "parallel", { calls, onEach: to("/shared") });
    await expect.poll(() => [own, shared].map((got) => got.map((each) => each.json().index))).toEqual([[0], [1]]);
    await host.invoke(PATTERNS, "parallel", { calls: [work("/to/failing")] });
    await expect.poll(() => host.logged[0]?.text).toContain('a call to /to/failing failed: failed: no "stock"');
  });
});

describe("rights and bounds", () => {
  test("one target or callback that is no contact refuses the whole pattern", async () => {
    const { seen, ask } = await setUp();
    expect(await ask("fanOut", { targets: ["/to/echo", "/services/wasm"] })).toMatch(/^denied: .*\/services\/wasm/);
    expect(await ask("parallel", { targets: ["/to/echo"], to: "/private" })).toMatch(/^denied: .*\/private/);
    expect(await ask("retry", { targets: ["/to/echo"], to: "/private" })).toMatch(/^denied: .*\/private/);
    const nested = { calls: [{ target: PATTERNS, command: "retry", body: { call: work("/private") } }] };
    expect(JSON.parse(await ask("raw", nested)).outcomes[0].error.code).toBe("denied");
    expect(seen).toEqual([]);
  });

  test("a guest cannot send the host's headers, nor over 1 MiB", async () => {
    const { ask } = await setUp();
    const forged = work("/services/publish", { headers: { "Ringfence-Target": "/private" } });
    expect(await ask("raw", { calls: [forged] })).toMatch(/^invalid: calls\[0\]\.headers: .* is the host's/);
    expect(await ask("raw", { calls: [work("/to/echo", { body: "x".repeat(1 << 20) })] })).toMatch(/^too-large/);
  });

  test("an app at its bound is refused, others are not, and the room comes back", async () => {
    const { host, release, ask } = await setUp();
    await host.spawn({ module: CALLER, listen: "/other", contacts: ["/to/**"] });
    const hold = { calls: Array(256).fill(work("/to/held")), callback: to("/to/bare") };
    for (let count = 0; count < 16; count++) expect(await ask("raw", hold)).toMatch(/^[0-9a-f]{16}$/);
    expect(await ask("fanOut", { targets: ["/to/bare"] })).toMatch(/^busy: its app has too many/);
    expect((await host.invoke("/other", "fanOut", { targets: ["/to/bare"] })).text()).toBe(" ok: ");
    release();
    await expect.poll(() => ask("fanOut", { targets: ["/to/bare"] })).toBe(" ok: ");
  });

  test("replies past an app's share of memory are dropped, and said to be", async () => {
    const { host, ask } = await setUp({ limits: { messageMb: 4 } });
    host.listen("/to/long", () => Reply.of(Buffer.alloc(1 << 20, "x")));
    const { outcomes } = JSON.parse(await ask("raw", { calls: Array(40).fill(work("/to/long")) }));
    const codes = outcomes.map(({ error }) => error?.code ?? "ok");
    expect(new Set(codes)).toEqual(new Set(["ok", "too-large", "busy"]));
    expect(JSON.parse(await ask("raw", { calls: [work("/to/long")] })).ok).toBe(true);
  });

  test.each([
    ["fanOut", {}, "calls: is required"],
    ["fanOut", { calls: [{ target: "/a" }] }, "calls[0].command: is required"],
    ["fanOut", { calls: ["/a"] }, "calls[0]: expected an object"],
    ["fanOut", { calls: [work("a b")] }, "calls[0].target"],
    ["fanOut", { calls: Array(257).fill(work("/a")) }, "keep it to 256"],
    ["fanOut", { calls: [work("/a", { body: "%", encoding: "base64" })] }, "calls[0].body: is not base64"],
    ["fanOut", { calls: [work("/a", { headers: [1] })] }, "calls[0].headers: expected an object"],
    ["fanOut", { calls: [work("/a", { headers: { n: 1 } })] }, "calls[0].headers: expected a string"],
    ["parallel", { calls: [], callback: to("/a") }, 'unknown key "callback"'],
    ["retry", { call: work("/a"), attempts: 0 }, "attempts: expected a whole number from 1"],
    ["retry", { call: work("/a"), retryOn: ["timout"] }, '"timout" is not an error code'],
    ["retry", { call: work("/a"), delay: 5 }, 'did you mean "delayMs"'],
  ])("%s names what is wrong: %#", async (command, body, words) => {
    const { host } = await setUp();
    const error = await failure(host.invoke(PATTERNS, command, body));
    expect([error.code, error.message]).toEqual(["invalid", expect.stringContaining(words)]);
  });
});
