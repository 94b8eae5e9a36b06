import fc from "fast-check";
import { Reply } from "ringfence";
import { describe, expect, test } from "vitest";
import { failure, startHost } from "../support/host.js";
import { linesAt, mount } from "./scripts.js";

describe("a script's handlers", () => {
  test("see the message as the host stamped it", async () => {
    const host = await startHost();
    const call = await mount(host, `on("see", (m) => ({ ...m, body: m.json(), headers: m.headers }));`);
    expect(JSON.parse(await call("see", { a: 1 }, { headers: { x: ["1", "é"] } }))).toEqual({
      target: "/s",
      command: "see",
      sender: "/host",
      cid: expect.stringMatching(/^[0-9a-f]{16}$/),
      body: { a: 1 },
      headers: { x: "1, é" },
    });
  });

  test("answer with what they return", async () => {
    const host = await startHost();
    await mount(host, `on("give", (m) => eval(m.text()));`);
    const give = (source) => host.invoke("/s", "give", source);
    expect((await give("undefined")).hasBody).toBe(false);
    expect((await give('""')).hasBody).toBe(true);
    expect((await give("new Uint8Array(0)")).hasBody).toBe(true);
    expect((await give("null")).text()).toBe("null");
    expect((await give("Promise.resolve([1])")).json()).toEqual([1]);
    expect([...(await give("new Uint8Array([1, 2, 3, 4]).subarray(1, 3)")).bytes()]).toEqual([2, 3]);
    expect([...(await give(String.raw`"\ud800"`)).bytes()]).toEqual([0xef, 0xbf, 0xbd]);
    const reply = await give('broker.reply("x", { a: ["1", "2"] })');
    expect([reply.text(), reply.headers]).toEqual(["x", { a: "1, 2" }]);
  });

  test("get and give any bytes and any text unchanged", async () => {
    const host = await startHost();
    await mount(host, `on("bytes", (m) => m.bytes()); on("text", (m) => m.text());`);
    const pieces = fc.oneof(
      fc.uint8Array().map(Buffer.from),
      fc.string({ unit: "binary" }).map(Buffer.from),
      fc.constantFrom("\0", "\ufeff", "€".repeat(5461), "😀".repeat(4096), "a".repeat(4095)).map(Buffer.from),
    );
    const roundTrip = fc.asyncProperty(fc.array(pieces, { maxLength: 5 }).map(Buffer.concat), async (body) => {
      expect(body.equals((await host.invoke("/s", "bytes", body)).bytes())).toBe(true);
      expect((await host.invoke("/s", "text", body)).text()).toBe(body.toString());
    });
    await fc.assert(roundTrip, { seed: 6, numRuns: 150 });
  });

  test("keep their state, and take one message at a time", async () => {
    const host = await startHost();
    const call = await mount(
      host,
      `let n = 0; on("next", async () => { const seen = n; await broker.sleep(1); return n = seen + 1; });`,
    );
    expect(await Promise.all([call("next"), call("next"), call("next")])).toEqual(["1", "2", "3"]);
  });

  test("are all that can be called", async () => {
    const host = await startHost();
    const call = await mount(host, `export function secret() {} on("late", () => on("more", () => 1));`);
    for (const name of ["secret", "constructor", "__proto__"]) {
      expect((await failure(call(name))).code).toBe("unknown-command");
    }
    expect((await failure(call("late"))).message).toContain("came too late");
  });

  test("leak nothing, message after message", async () => {
    const host = await startHost();
    host.listen("/echo", (message) => Reply.of(message.bytes(), { a: "b".repeat(2000) }));
    const script = `on("relay", async (m) => {
      await broker.invoke("/no", "x", m.text()).catch(() => {});
      return broker.invoke("/echo", "x", m.bytes());
    });`;
    const call = await mount(host, script, { contacts: ["/echo"], limits: { memoryMb: 6 } });
    for (let round = 0; round < 750; round++) {
      await Promise.all([call("relay", "é".repeat(3000)), call("relay", new Uint8Array(3000))]);
    }
    expect(host.logged).toEqual([]);
  });
});

describe("what a handler throws", () => {
  test.each([
    ['throw new Error("no stock")', "failed", "no stock (<script>:2:16)"],
    ["null.x", "failed", "TypeError: cannot read property 'x' of null (<script>:2:"],
    ['throw "plain"', "failed", "plain"],
    ["throw undefined", "failed", "undefined"],
    ['throw Object.assign(new Error("age: too low"), { code: "invalid" })', "invalid", "age: too low"],
    ["m.json()", "invalid", "body: expected JSON"],
    ['throw Object.assign(new Error("x"), { code: "cpu-limit" })', "failed", "x"],
    ['throw new InternalError("out of memory")', "failed", "out of memory"],
    ['await broker.invoke("/other", "x")', "failed", "denied: /s may not send to /other"],
    ['await broker.invoke("no path", "x")', "failed", "invalid: target"],
    ["9n ** 9n ** 9n", "failed", "RangeError"],
    ['"x".repeat(2 ** 30)', "failed", "RangeError"],
    ["return 1n", "failed", "body: send a string, bytes or plain data"],
    ["return broker.reply('', { a: 1 })", "failed", "headers: expected a string"],
    ["const p = Proxy.revocable({}, {}); p.revoke(); throw p.proxy", "failed", "cannot be shown"],
    ['return "x".repeat(2 ** 20 + 1)', "too-large", "raise the sender's limits.messageMb"],
    ["await new Promise(() => {})", "failed", "can never settle"],
  ])("%s", async (body, code, words) => {
    const host = await startHost();
    const script = `let n = 0; on("count", () => ++n); on("go", async (m) => {\n${body} });`;
    const call = await mount(host, script, { limits: { messageMb: 1 } });
    await call("count");
    expect(await failure(call("go", "{"))).toMatchObject({ code, message: expect.stringContaining(words) });
    expect(await call("count")).toBe("2");
  });

  test("is cut short", async () => {
    const host = await startHost();
    const call = await mount(host, `on("go", () => { throw new Error("€".repeat(1e6)); });`);
    expect((await failure(call("go"))).message).toBe(`${"€".repeat(4096)}…`);
  });
});

test("console writes to the host's log", async () => {
  const host = await startHost();
  const script = String.raw`
    const loop = { list: [1, "a", 2n], map: new Map([[1, new Set([2])]]) };
    loop.self = loop;
    console.debug("%s has %d%%", "Ada", 3, null);
    console.log(loop, new Uint8Array(1), new Date(0));
    console.warn("a\nb\0\x1b");
    console.error(new RangeError("far"));`;
  await mount(host, script);
  await expect.poll(() => host.logged).toHaveLength(4);
  expect(linesAt(host, "debug")).toEqual(["Ada has 3% null"]);
  expect(linesAt(host, "info")).toEqual([
    '{ list: [ 1, "a", 2n ], map: Map { 1 => Set { 2 } }, self: [Circular] } Uint8Array [ 0 ] 1970-01-01T00:00:00.000Z',
  ]);
  expect(linesAt(host, "warn")).toEqual([String.raw`a\nb\u0000\u001b`]);
  expect(host.logged[3]).toMatchObject({ path: "/s", text: expect.stringContaining("RangeError: far (<script>:7:") });
});
