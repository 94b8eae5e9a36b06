import { describe, expect, test } from "vitest";
import { ask, latch, perform, spawnActor } from "../support/actor.js";
import { describeService, failure, gather, startHost } from "../support/host.js";

describe.each([1, 2])("on %i workers", (workers) => {
  async function trio() {
    const host = await startHost({ workers });
    for (const path of ["/a", "/b", "/c"]) await spawnActor(host, path, { contacts: ["/**"] });
    return host;
  }

  test("a reply is a body, an empty body, a bare ok or an error", async () => {
    const host = await trio();
    expect(await ask(host, "/a", "echo", "Ada 🌍")).toBe("Ada 🌍");
    expect((await host.invoke("/a", "echo", "")).hasBody).toBe(true);
    expect((await host.invoke("/a", "ok")).hasBody).toBe(false);
    expect(await failure(host.invoke("/a", "fail", "no stock"))).toMatchObject({ code: "failed", message: "no stock" });
    expect((await failure(host.invoke("/a", "invalid", "qty"))).code).toBe("invalid");
    expect(await perform(host, "/a", "invoke /b echo")).toBe("");
    expect(await perform(host, "/a", "invoke /b ok")).toBe("ok");
    expect(await perform(host, "/a", "invoke /b fail no stock")).toBe("!failed: no stock");
    expect(await perform(host, "/a", "invoke /nobody echo")).toMatch(/^!not-found/);
    expect(await perform(host, "/a", "invoke /b eho")).toBe(
      '!unknown-command: /b has no command "eho"; did you mean "echo"?',
    );
    expect(await ask(host, "/a", "héllo 🌍")).toBe("héllo 🌍");
  });

  test("the host stamps the sender, and one cid runs through a chain", async () => {
    const host = await trio();
    const seen = gather(host, "/log");
    host.listen("/hop", () => host.invoke("/c", "who"));
    const [own, target, sender, cid] = (await perform(host, "/a", "event /log x ; invoke /b invoke /hop x")).split(" ");
    expect([own, target, sender]).toEqual(["/c", "/c", "/host"]);
    expect(seen.map((message) => [message.sender, message.cid])).toEqual([["/a", cid]]);
    expect(await perform(host, "/a", "invoke /b who")).toMatch(/^\/b \/b \/a [0-9a-f]{16}$/);
    expect(await ask(host, "/a", "who")).not.toContain(cid);
  });

  test("an event reaches every listener, and its sender is told how many", async () => {
    const host = await startHost({ workers });
    for (const path of ["/a", "/b"]) await spawnActor(host, path, { listens: ["/news"], config: "listen /news" });
    await spawnActor(host, "/sender", { contacts: ["/news", "/void"] });
    const seen = gather(host, "/news");
    expect(await host.event("/news", "record", "one")).toBe(3);
    expect(await perform(host, "/sender", "event /news record two")).toBe("3");
    expect(await perform(host, "/b", "unlisten /news")).toBe("ok");
    expect(await perform(host, "/sender", "event /news record three")).toBe("2");
    expect(await host.event("/void", "x")).toBe(0);
    expect(await perform(host, "/sender", "event /void x ; event /void x")).toBe("0");
    await expect.poll(() => ask(host, "/a", "recorded")).toBe("ok,one,two,three");
    expect(await ask(host, "/b", "recorded")).toBe("ok,one,two");
    expect(seen.map((message) => message.text())).toEqual(["one", "two", "three"]);
  });

  test("an invoke goes to the mounted service, else to the earliest listener", async () => {
    const host = await startHost({ workers });
    const first = host.listen("/p", () => "first");
    host.listen("/p", () => "second");
    expect(await ask(host, "/p", "echo", "guest")).toBe("first");
    await spawnActor(host, "/p");
    expect(await ask(host, "/p", "echo", "guest")).toBe("guest");
    await host.stop("/p");
    first.close();
    expect(await ask(host, "/p", "echo", "guest")).toBe("second");
  });

  test("one sender's messages keep their order, whatever their verb and size", async () => {
    const host = await trio();
    const bodies = Array.from({ length: 300 }, (_, index) => String(index).padEnd(index % 7 === 0 ? 40_000 : 0));
    await Promise.all(
      bodies.map((body, index) => (index % 3 ? host.event("/a", "record", body) : host.invoke("/a", "record", body))),
    );
    expect(await ask(host, "/a", "recorded")).toBe(bodies.join(","));
    expect(await ask(host, "/b", "flood", "20000 /c record")).toBe("20000");
    expect(await perform(host, "/b", "invoke /c recorded")).toBe(Array.from({ length: 20_000 }, (_, n) => n).join(","));
  });

  test("headers travel both ways, and a guest cannot send the host's", async () => {
    const host = await trio();
    const pairs = [
      ["a", "1"],
      ["é", ""],
      ["a", "2"],
    ];
    const reply = await host.invoke("/a", "headers", "", { headers: pairs });
    expect(reply.headerPairs).toEqual(pairs);
    expect(reply.headers).toEqual({ a: "1, 2", é: "" });
    expect(await ask(host, "/a", "withHeader", "/b mine")).toBe("sent");
    expect(await ask(host, "/a", "withHeader", "/b RingFence-User")).toMatch(/^!invalid: headers: "RingFence-User"/);
  });

  test("a call that would wait on itself is a cycle", async () => {
    const host = await trio();
    host.listen("/back", () => host.invoke("/a", "echo", "x"));
    expect(await perform(host, "/a", "invoke /a echo")).toMatch(/^!cycle/);
    expect(await perform(host, "/a", "invoke /b invoke /c invoke /a echo")).toMatch(/^!cycle/);
    expect(await perform(host, "/a", "invoke /back x")).toMatch(/^!cycle/);
    expect(await perform(host, "/a", "join /a echo")).toMatch(/^!cycle/);
  });

  test("two calls that wait on each other: one is a cycle, and the other goes on", async () => {
    const host = await trio();
    const gate = latch(host, "/gate");
    const both = [
      perform(host, "/a", "invoke /gate x ; invoke /b echo done"),
      perform(host, "/b", "invoke /gate x ; invoke /a echo done"),
    ];
    await expect.poll(() => gate.arrived).toBe(2);
    gate.open();
    expect((await Promise.all(both)).map((result) => result.split(":")[0]).sort()).toEqual(["!cycle", "done"]);
  });

  test("a long wait behind a busy service is no cycle", async () => {
    const host = await trio();
    const slow = perform(host, "/b", "sleep 500");
    expect(await perform(host, "/a", "invoke /c invoke /b echo patient")).toBe("patient");
    expect(await slow).toBe("ok");
  });

  test("a waiting guest holds no thread", async () => {
    const host = await startHost({ workers });
    const gate = latch(host, "/gate");
    await spawnActor(host, "/many", { contacts: ["/gate"], replicas: 200 });
    await spawnActor(host, "/other");
    const calls = Array.from({ length: 200 }, (_, index) => perform(host, "/many", `invoke /gate x ${index}`));
    await expect.poll(() => gate.arrived).toBe(200);
    expect(await ask(host, "/other", "echo", "free")).toBe("free");
    gate.open();
    expect(await Promise.all(calls)).toEqual(calls.map((_, index) => String(index)));
  });

  test("replicas are made on demand, up to their number", async () => {
    const host = await startHost({ workers });
    const gate = latch(host, "/gate");
    await spawnActor(host, "/r", { contacts: ["/gate"], replicas: 3 });
    for (const count of ["1", "2", "3"]) expect(await ask(host, "/r", "count")).toBe(count);
    expect(await perform(host, "/r", "invoke /r echo another")).toBe("another");
    const calls = Array.from({ length: 9 }, () => perform(host, "/r", "invoke /gate x"));
    await expect.poll(() => describeService(host, "/r")).toMatchObject({ instances: 3, pending: 9 });
    await expect.poll(() => gate.arrived).toBe(3);
    expect((await describeService(host, "/r")).workers).toHaveLength(workers);
    gate.open();
    await Promise.all(calls);
  });

  test("a deadline is carried onward, and a caller's does not end the callee", async () => {
    const host = await trio();
    const gate = latch(host, "/gate");
    const seen = gather(host, "/log");
    await ask(host, "/b", "count");
    // Every call in the chain ends at the same moment, so any of them may be the one that is heard of.
    const call = ask(host, "/a", "do", "invoke /b invoke /gate x", { timeoutMs: 300 });
    expect(await call.catch(({ code }) => `!${code}`)).toMatch(/^!timeout/);
    expect(await perform(host, "/b", "event /log free")).toBe("1");
    expect(await ask(host, "/b", "count")).toBe("2");
    expect(await ask(host, "/a", "within", "20 /gate x")).toMatch(/^!timeout/);
    await expect.poll(() => seen).toHaveLength(1);
    gate.open();
  });

  test("the failure of an event is logged under its cid", async () => {
    const host = await trio();
    await host.event("/a", "fail", "why");
    await host.event("/a", "nothing");
    await expect
      .poll(() => host.logged)
      .toMatchObject([
        { level: "warn", path: "/a", text: 'the event "fail" from /host failed: failed: why', cid: expect.any(String) },
        { text: expect.stringContaining("unknown-command") },
      ]);
  });
});
