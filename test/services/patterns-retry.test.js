import { Reply } from "ringfence";
import { expect, test } from "vitest";
import { delayAfter } from "#host/services/patterns/retry.js";
import { failure, gather } from "../support/host.js";
import { CALLER, setUp } from "./patterns-setting.js";

const PATTERNS = "/services/patterns";
const HOUR_MS = 3_600_000;

/** Fails `failures` times at /to/flaky, and returns when each attempt came. */
function flaky(host, failures) {
  const times = [];
  host.listen("/to/flaky", () => {
    if (times.push(performance.now()) <= failures) throw new Error(`down ${times.length}`);
    return Reply.of("up", { colour: "green" });
  });
  return times;
}

test("a waiting caller gets the first good reply, after waits that grow", async () => {
  const { host } = await setUp();
  const times = flaky(host, 3);
  const plan = { call: { target: "/to/flaky", command: "work" }, attempts: 9, delayMs: 20, backoff: 2 };
  const reply = await host.invoke(PATTERNS, "retry", plan);
  expect([reply.text(), reply.headers.colour, times.length]).toEqual(["up", "green", 4]);
  for (const [index, leastMs] of [20, 40, 80].entries()) {
    expect(times[index + 1] - times[index]).toBeGreaterThan(leastMs / 2);
  }
});

test("the waits are capped, and jitter only shortens them", () => {
  const plan = { delayMs: 100, backoff: 3, maxDelayMs: 1000, jitter: 0.5 };
  expect([1, 2, 3, 4, 1000].map((attempt) => delayAfter(plan, attempt, 0))).toEqual([100, 300, 900, 1000, 1000]);
  expect(delayAfter(plan, 2, 1)).toBe(150);
  expect(delayAfter({ ...plan, delayMs: 0 }, 1000, 0)).toBe(0);
});

test("a guest gets the last error when the attempts run out, each made in its name", async () => {
  const { seen, ask } = await setUp();
  expect(await ask("retry", { targets: ["/to/failing"], attempts: 4 })).toBe('failed: no "stock" (attempt 4 of 4)');
  expect(seen.map((message) => [message.sender, message.cid, message.json().attempts])).toEqual(
    Array(4).fill(["/caller", seen[0].cid, 4]),
  );
});

test("bad input is not tried again, unless retryOn says so", async () => {
  const { ask } = await setUp();
  expect(await ask("retry", { targets: ["/to/picky"] })).toBe("invalid: not like that (attempt 1 of 3)");
  expect(await ask("retry", { targets: ["/to/picky"], retryOn: ["invalid"] })).toContain("(attempt 3 of 3)");
  expect(await ask("retry", { targets: ["/to/failing"], retryOn: ["timeout"] })).toContain("(attempt 1 of 3)");
});

test("timeoutMs is for each attempt", async () => {
  const { ask } = await setUp();
  expect(await ask("retry", { targets: ["/to/held"], timeoutMs: 10 })).toMatch(/^timeout: .*attempt 3 of 3/);
});

test("a waiting caller does not sit out a delay that ends past its deadline", async () => {
  const { ask } = await setUp();
  expect(await ask("retry", { targets: ["/to/failing"], delayMs: HOUR_MS })).toContain("(attempt 1 of 3)");
});

test("in the background it outlasts its message, and finds a target that comes up late", async () => {
  const { host, reports, ask } = await setUp();
  const order = { targets: ["/to/flaky"], to: "/caller", attempts: 20, delayMs: 2, tag: "t" };
  const pattern = await ask("retry", order);
  flaky(host, 1);
  await expect.poll(() => reports.length).toBe(1);
  expect(reports[0].headers).toMatchObject({ pattern, tag: "t", ok: "yes", colours: "green" });
  expect(Number(reports[0].headers.attempts)).toBeGreaterThan(2);
});

test("it survives a trap and a reload of its requester", async () => {
  const { host, reports, ask } = await setUp();
  await ask("retry", { targets: ["/to/flaky"], to: "/caller", attempts: 20, delayMs: 2 });
  await failure(ask("trap"));
  await host.invoke("/services/wasm", "reload", { path: "/caller" });
  flaky(host, 0);
  await expect.poll(() => reports[0]?.text()).toBe("up");
});

test("it ends with its requester, and whoever takes the path hears nothing", async () => {
  const { host, seen, reports, ask } = await setUp();
  await ask("retry", { targets: ["/to/failing"], to: "/caller", delayMs: HOUR_MS });
  await expect.poll(() => seen.length).toBe(1);
  await host.stop("/caller");
  await host.spawn({ module: CALLER, listen: "/caller", contacts: ["/report"] });
  await expect.poll(() => host.logged[0]?.text).toContain("an outcome did not reach /caller: /caller has stopped");
  expect([seen.length, reports.length]).toEqual([1, 0]);
});

test("closing the host ends the wait, and tells the callback", async () => {
  const { host, seen } = await setUp({}, { drainMs: 60_000 });
  const done = gather(host, "/done");
  const callback = { target: "/done", command: "ended" };
  await host.invoke(PATTERNS, "retry", {
    call: { target: "/to/failing", command: "work" },
    delayMs: HOUR_MS,
    callback,
  });
  await expect.poll(() => seen.length).toBe(1);
  await host.close();
  expect(done[0].json()).toMatchObject({
    attempts: 1,
    error: { code: "stopped", message: 'the host is closing; the last failure was failed: no "stock"' },
  });
});

test("a guest that traps is tried again on a fresh instance", async () => {
  const { host } = await setUp();
  const error = await failure(
    host.invoke(PATTERNS, "retry", { call: { target: "/caller", command: "trap" }, attempts: 2 }),
  );
  expect([error.code, error.message]).toEqual(["trapped", expect.stringMatching(/on purpose.*attempt 2 of 2/s)]);
});
