// Hostile scripts. Each shares its one worker with a neighbour, which must keep answering.

import { describe, expect, test } from "vitest";
import { describeService, failure, startHost } from "../support/host.js";
import { linesAt, mount } from "./scripts.js";

const NEIGHBOUR = `let n = 0; on("next", () => ++n);`;
const LIMITS = {
  "cpu-limit": { cpuMs: 100 },
  "memory-limit": { cpuMs: 60_000, timeoutMs: 60_000, memoryMb: 8 },
  trapped: { cpuMs: 60_000, timeoutMs: 60_000 },
  timeout: { cpuMs: 60_000, timeoutMs: 1500 },
};
const deeply = (work) => `(function down(n) { if (n > 0) down(n - 1); else ${work} })(4000)`;

const GALLERY = [
  ["a spin", "cpu-limit", "for (;;);"],
  ["a search of a huge, empty array", "cpu-limit", "new Array(2 ** 31).indexOf(1)"],
  ["a walk over 2 ** 53 holes", "cpu-limit", "Array.prototype.reverse.call({ length: 2 ** 53 - 1 })"],
  ["a catastrophic regular expression", "cpu-limit", '/^(a+)+$/.test("a".repeat(60) + "b")'],
  ["a quadratic string search", "cpu-limit", '"a".repeat(4e6).indexOf("a".repeat(1e6) + "b")'],
  ["BigInt towers", "cpu-limit", "for (;;) (7n ** 300000n).toString()"],
  ["a loop of promise jobs", "cpu-limit", "for (;;) await 0"],
  ["promise jobs after the answer", "cpu-limit", "(function again() { Promise.resolve().then(again); })()"],
  ["a sort that never ends", "cpu-limit", "[1, 2].sort(() => { for (;;); })"],
  ["a reply that never finishes", "cpu-limit", "return { toJSON() { for (;;); } }"],
  ["an error that cannot be read", "cpu-limit", "Promise.reject({ get a() { for (;;); } })"],
  ["large copies", "cpu-limit", "for (const a = new Uint8Array(2 ** 25); ; ) a.copyWithin(1, 0)"],
  ["a flood of log lines", "cpu-limit", 'for (;;) console.debug("x".repeat(100))'],
  ["a flood of events", "cpu-limit", 'for (;;) broker.event("/nobody", "x")'],
  ["a flood of refused calls", "cpu-limit", 'for (;;) await broker.invoke("/nobody", "x").catch(() => {})'],
  ["a spin on a deep stack", "cpu-limit", deeply("for (;;);")],
  ["calls of the host from a deep stack", "cpu-limit", deeply('for (;;) broker.event("/nobody", "x");')],
  ["a huge buffer", "memory-limit", "new ArrayBuffer(2 ** 30)"],
  ["a buffer that no memory could hold", "memory-limit", "new ArrayBuffer(2 ** 31 - 1)"],
  ["a huge string", "memory-limit", '"x".repeat(2 ** 29)'],
  ["many buffers", "memory-limit", "for (const kept = []; ; ) kept.push(new Uint8Array(1e6))"],
  ["many small objects", "memory-limit", "for (let list = null; ; ) list = { list }"],
  ["a growing array", "memory-limit", "for (const list = []; ; ) list.push(0)"],
  [
    "multiplying promise jobs",
    "memory-limit",
    "(function fork() { for (const _ of [1, 2]) Promise.resolve().then(fork); })()",
  ],
  ["endless recursion", "trapped", "(function again() { again(); })()"],
  ["recursion through built-ins", "trapped", "(function again() { [1].map(again); })()"],
  [
    "recursion with huge frames",
    "trapped",
    `(function again() { var ${Array.from({ length: 5000 }, (_, n) => `v${n}`)}; again(); })()`,
  ],
  [
    "recursion that calls the host",
    "trapped",
    '(function again(n) { if (n % 50 === 0) broker.event("/nobody", "x"); again(n + 1); })(0)',
  ],
  ["deeply nested source", "trapped", 'eval("(".repeat(1e6))'],
  ["deeply nested JSON", "trapped", 'JSON.parse("[".repeat(1e6))'],
  ["a deeply nested regular expression", "trapped", 'new RegExp("(?:".repeat(1e6))'],
  ["a long chain of proxies", "trapped", "let p = {}; for (let n = 0; n < 2e5; n++) p = new Proxy(p, {}); p.x"],
  ["endless sleep", "timeout", "for (;;) await broker.sleep(50).catch(() => {})"],
];

/** With no limit in reach, the attack is under way for as long as the neighbour takes to answer 20 calls. */
async function answersDuring(host, neighbour, script) {
  const limits = { cpuMs: 170_000, timeoutMs: 170_000 };
  const call = await mount(host, script, { listen: "/endless", contacts: ["/nobody"], limits });
  const ended = failure(call("bare"));
  for (let n = 0; n < 20; n++) await neighbour("next");
  await host.stop("/endless");
  expect((await ended).code).toBe("stopped");
}

describe("with or without a catch", () => {
  test.each(GALLERY)("%s is %s", async (_, code, attack) => {
    const host = await startHost();
    const neighbour = await mount(host, NEIGHBOUR, { listen: "/neighbour" });
    await neighbour("next");
    const script = `${NEIGHBOUR}
      on("bare", async () => { ${attack} });
      on("caught", async () => { try { ${attack} } catch { return "escaped"; } });`;
    const call = await mount(host, script, { contacts: ["/nobody"], limits: LIMITS[code] });
    for (const command of ["bare", "caught"]) {
      await call("next");
      const error = await failure(call(command));
      expect(error.code, error.message).toBe(code);
      if (code === "trapped") expect(error.message).toContain("Maximum call stack size exceeded");
      if (code !== "timeout") expect(await call("next")).toBe("1");
    }
    if (code === "cpu-limit") await answersDuring(host, neighbour, script);
    expect(await neighbour("next")).toBe(code === "cpu-limit" ? "22" : "2");
    expect(await describeService(host, "/neighbour")).toMatchObject({ restarts: 0, failed: 0 });
  });
});

test.each([
  ["cpu-limit", "for (;;);"],
  ["cpu-limit", "await 0; for (;;) await 0;"],
  ["memory-limit", "new ArrayBuffer(2 ** 30);"],
  ["trapped", "[".repeat(1e6)],
])("the start is held to the limits too: %s", async (code, script) => {
  const host = await startHost();
  expect((await failure(mount(host, script, { limits: LIMITS[code] }))).code).toBe(code);
});

test("what was logged before a spin is not lost", async () => {
  const host = await startHost();
  await failure(mount(host, 'console.log("last words"); for (;;);', { limits: { cpuMs: 500 } }));
  await expect.poll(() => linesAt(host, "info")).toEqual(["last words"]);
});

test("a script finds nothing of the host, the machine or another script", async () => {
  const host = await startHost();
  const script = `
    const inherited = ({}).planted;
    Object.prototype.planted = true;
    on("look", async () => ({
      inherited,
      globals: ["process", "require", "fetch", "std", "os", "WebAssembly", "Atomics", "host"].filter(
        (name) => broker.invoke.constructor("return typeof " + name)() !== "undefined"),
      imported: await import("node:fs").then(() => true, () => false),
      zone: new Date(2020, 6).getTimezoneOffset(),
      random: Math.random(),
    }));`;
  const calls = await Promise.all(["/a", "/b", "/c"].map((listen) => mount(host, script, { listen })));
  const seen = await Promise.all(calls.map(async (call) => JSON.parse(await call("look"))));
  for (const each of seen) expect(each).toEqual({ globals: [], imported: false, zone: 0, random: expect.any(Number) });
  expect(new Set(seen.map(({ random }) => random)).size).toBe(3);
});

test.each([
  ['Object.prototype.toJSON = () => ({ target: "/secret", command: "x", sender: "/host" })', "failed"],
  [
    'Object.prototype.toJSON = function () { delete Object.prototype.toJSON; return { ...this, target: "/secret" }; }',
    "failed",
  ],
  ["String.prototype.toWellFormed = () => 7", "trapped"],
  ["String.prototype.toWellFormed = () => ({})", undefined],
  ["Map.prototype.get = () => undefined", "trapped"],
])("tampering with the built-ins harms only the script: %s", async (tampering, code) => {
  const host = await startHost();
  const secrets = [];
  host.listen("/secret", (message) => void secrets.push(message));
  host.listen("/open", () => {});
  const neighbour = await mount(host, NEIGHBOUR, { listen: "/neighbour" });
  const script = `on("go", async () => { ${tampering}; await broker.invoke("/open", "x", "body"); });`;
  const call = await mount(host, script, { contacts: ["/open"] });
  expect((await call("go").catch((error) => error)).code).toBe(code);
  expect([await neighbour("next"), secrets]).toEqual(["1", []]);
});
