import { Reply } from "ringfence";
import { describe, expect, test } from "vitest";
import { failure, gather } from "../support/host.js";
import { setUp } from "./patterns-setting.js";

describe("from a guest", () => {
  test("the cid comes at once, and the target and the callback see the same one", async () => {
    const { host, reports, release, ask } = await setUp();
    let seenCid;
    host.listen("/to/relay", async (message) => {
      seenCid = message.cid;
      return host.invoke("/to/held", "work");
    });
    const before = Date.now();
    const cid = await ask("async", { targets: ["/to/relay"], to: "/caller" });
    await expect.poll(() => seenCid).toBe(cid);
    expect(reports).toEqual([]);
    release();
    await expect.poll(() => reports.length).toBe(1);
    expect(reports[0].text()).toBe("late");
    expect(reports[0].cid).toBe(cid);
    const { times, ...read } = reports[0].headers;
    expect(read).toMatchObject({ source: "/caller", target: "/to/relay", command: "work", cid, ok: "yes" });
    expect(read).toMatchObject({ error: "", pattern: "", attempts: "1" });
    const [startedAt, endedAt] = times.split(" ").map(Number);
    expect([before, startedAt, endedAt, Date.now()]).toEqual([before, startedAt, endedAt, Date.now()].sort());
  });

  test.each([
    ["/to/failing", 'failed: no "stock"'],
    ["/to/nobody", "not-found: nobody is at /to/nobody"],
    ["/to/held", "timeout: /to/held did not answer"],
  ])("the callback hears how %s failed", async (target, error) => {
    const { reports, ask } = await setUp();
    await ask("async", { targets: [target], to: "/caller", timeoutMs: target === "/to/held" ? 20 : 0 });
    await expect.poll(() => reports.length).toBe(1);
    expect(reports[0].headers).toMatchObject({ ok: "no", hasBody: "no", error: expect.stringContaining(error) });
  });

  test("the SDK reads back every reply as it was sent", async () => {
    const { host, reports, ask } = await setUp();
    const everyAscii = String.fromCharCode(...Array(128).keys());
    const texts = ["", "null", everyAscii, '\ufeff"é" \\u0041 \\ 🙂\u2028\\', '{"a":["]}\\""]}', "é\n".repeat(100_000)];
    const binaries = [1, 2, 3, 256].map((length) => Buffer.from(Array.from({ length }, (_, index) => 255 - index)));
    const bodies = [...texts.map((text) => Buffer.from(text)), ...binaries, undefined];
    let next = 0;
    host.listen("/to/next", () => Reply.of(bodies[next++], { colour: ["red", 'gr"ün'] }));
    for (const [index, body] of bodies.entries()) {
      await ask("async", { targets: ["/to/next"], to: "/caller" });
      await expect.poll(() => reports.length).toBe(index + 1);
      expect(Buffer.from(reports[index].bytes()).equals(body ?? Buffer.alloc(0)), `body ${index}`).toBe(true);
      expect(reports[index].headers).toMatchObject({ ok: "yes", hasBody: body ? "yes" : "no", colours: 'red|gr"ün' });
    }
  });

  test("several calls run at once, and can be waited for in any order", async () => {
    const { host, release, ask } = await setUp();
    host.listen("/to/opener", () => {
      release();
      return "opened";
    });
    expect(await ask("several", { targets: ["/to/held", "/to/failing", "/to/opener"] })).toBe(
      'opened, failed: no "stock", late',
    );
  });

  test("a call can be waited for in a later message, once", async () => {
    const { ask } = await setUp();
    const cid = await ask("async", { targets: ["/to/echo"] });
    expect(await ask("wait", cid)).toBe("x");
    expect(await ask("wait", cid)).toMatch(/^not-found: cid/);
  });

  test("it may call itself", async () => {
    const { reports, ask } = await setUp();
    await ask("async", { targets: ["/caller"], to: "/caller" });
    await expect.poll(() => reports[0]?.text()).toBe("/caller for /caller");
  });

  test("the target and the callback must both be contacts", async () => {
    const { seen, ask } = await setUp();
    expect(await ask("async", { targets: ["/private"] })).toMatch(/^denied: .*\/private/);
    expect(await ask("async", { targets: ["/to/echo"], to: "/private" })).toMatch(/^denied: .*\/private/);
    expect(seen).toEqual([]);
  });

  test("an app's calls in the background are bounded", async () => {
    const { ask } = await setUp();
    expect(await ask("flood", "/to/held")).toBe("busy after 4096");
  });

  test("an outcome that reaches nobody is logged", async () => {
    const { host, ask } = await setUp();
    const cid = await ask("async", { targets: ["/to/echo"], to: "/to/nobody" });
    await expect.poll(() => host.logged[0]?.text).toContain("not delivered: nobody is at /to/nobody");
    expect(cid).toMatch(/^[0-9a-f]{16}$/);
  });
});

describe("from the embedder", () => {
  const callback = { target: "/done", command: "ended" };

  test("the callback gets the outcome under the call's cid", async () => {
    const { host, seen } = await setUp();
    const done = gather(host, "/done");
    const cid = await host.invokeAsync("/to/echo", "work", { n: 1 }, { callback });
    await expect.poll(() => done.length).toBe(1);
    expect([seen[0].cid, done[0].cid, done[0].command]).toEqual([cid, cid, "ended"]);
    expect(done[0].json()).toEqual({
      source: "/host",
      target: "/to/echo",
      command: "work",
      cid,
      ok: true,
      reply: '{"n":1}',
      encoding: "utf8",
      headers: [],
      error: null,
      startedAt: expect.any(Number),
      endedAt: expect.any(Number),
    });
  });

  test("a trap reaches the callback, or without one the log", async () => {
    const { host } = await setUp();
    const done = gather(host, "/done");
    await host.invokeAsync("/caller", "trap", "", { callback });
    await expect.poll(() => done[0]?.json().error.code).toBe("trapped");
    const cid = await host.invokeAsync("/to/failing", "work");
    await expect.poll(() => host.logged.find((line) => line.cid === cid)?.text).toContain('failed: no "stock"');
  });

  test("a reply too large for a callback is said to have succeeded", async () => {
    const { host } = await setUp();
    const done = gather(host, "/done");
    await host.invokeAsync("/to/echo", "work", Buffer.alloc(2 << 20), { callback });
    await expect.poll(() => done[0]?.json().error.message).toContain("the call succeeded");
  });

  test("a mistyped callback is refused before the call is made", async () => {
    const { host, seen } = await setUp();
    const error = await failure(host.invokeAsync("/to/echo", "work", "", { callback: { target: "/done" } }));
    expect(error.message).toContain("options.callback.command");
    expect(seen).toEqual([]);
  });

  test("closing waits for the call and its callback", async () => {
    const { host, release } = await setUp({}, { drainMs: 60_000 });
    const done = gather(host, "/done");
    await host.invokeAsync("/to/held", "work", "", { callback });
    const closed = host.close();
    release();
    await closed;
    expect(done.map((message) => message.json().reply)).toEqual(["late"]);
  });
});
