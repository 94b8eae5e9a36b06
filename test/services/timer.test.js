import { expect, onTestFinished, test, vi } from "vitest";
import { ask, latch, paths, spawnActor } from "../support/actor.js";
import { describeService, failure, gather, startHost } from "../support/host.js";

const { advanceClock } = await vi.hoisted(() => import("../support/clock.js"));

const spawn = (host, spec) => host.invoke("/services/timer", "spawn", { listen: "/clock", ...spec });

test("a timer ticks to its echoes, given at spawn or later, until it is stopped", async () => {
  const host = await startHost();
  const first = gather(host, "/first");
  await spawnActor(host, "/guest");
  expect((await spawn(host, { millis: "5", echo: "/first" })).text()).toBe("/clock");
  await expect.poll(() => first.length).toBeGreaterThan(1);
  expect(first[0]).toMatchObject({ command: "tick", sender: "/clock" });
  expect(first[0].json()).toEqual({ tick: 1, time: expect.any(Number) });
  await host.invoke({ target: "/clock", command: "echo", echo: "/guest" });
  await expect.poll(() => ask(host, "/guest", "recorded")).toContain("/clock,/clock");
  expect(await describeService(host, "/clock")).toMatchObject({
    kind: "timer",
    details: { millis: 5, echo: ["/first", "/guest"] },
  });
  await host.stop("/clock");
  expect(await paths(host)).toEqual(["/guest"]);
});

test("ticks do not pile up behind a slow listener, which holds up no other", async () => {
  const host = await startHost();
  const slow = latch(host, "/ticks");
  const quick = gather(host, "/ticks");
  await spawn(host, { millis: 1, echo: "/ticks" });
  await expect.poll(() => quick.length).toBeGreaterThan(30);
  expect(slow.arrived).toBe(1);
  slow.open();
  await expect.poll(() => slow.arrived).toBeGreaterThan(1);
});

test("a late tick does not move the next, and missed ones are skipped", async () => {
  const host = await startHost();
  const waits = [];
  let wake;
  const realTimeout = setTimeout;
  onTestFinished(() => vi.restoreAllMocks());
  vi.spyOn(globalThis, "setTimeout").mockImplementation((callback, ms) => {
    if (ms < 1e6) return realTimeout(callback, ms);
    waits.push(Math.round(ms / 1e6));
    wake = callback;
  });
  await spawn(host, { millis: 100e6 });
  for (const passedMs of [130e6, 75e6, 350e6]) {
    advanceClock(passedMs);
    wake();
  }
  vi.restoreAllMocks();
  expect(waits).toEqual([100, 70, 95, 45]);
});

test("a cron timer follows the date when that jumps, as after a sleep of the machine", async () => {
  const host = await startHost();
  const ticks = gather(host, "/ticks");
  onTestFinished(() => vi.restoreAllMocks());
  const timeouts = vi.spyOn(globalThis, "setTimeout");
  const date = vi.spyOn(Date, "now").mockReturnValue(Date.UTC(2100, 5));
  await spawn(host, { cron: "0 0 1 1 *", timezone: "UTC", echo: "/ticks" });
  const index = timeouts.mock.calls.findLastIndex(([, waitMs]) => waitMs === 60_000);
  date.mockReturnValue(Date.UTC(2101, 0, 2));
  clearTimeout(timeouts.mock.results[index].value);
  timeouts.mock.calls[index][0]();
  vi.restoreAllMocks();
  await expect.poll(() => ticks.map((tick) => tick.json())).toEqual([{ tick: 1, time: Date.UTC(2101, 0, 2) }]);
});

test("a cron timer ticks", async () => {
  const host = await startHost();
  const ticks = gather(host, "/ticks");
  await spawn(host, { cron: "* * * * * *", timezone: "Europe/Paris", echo: "/ticks" });
  await expect.poll(() => ticks.length).toBeGreaterThan(1);
  const [first, second] = ticks.map((tick) => Math.floor(tick.json().time / 1000));
  expect(second).toBeGreaterThan(first);
});

test("a tick that nobody hears is logged", async () => {
  const host = await startHost();
  await spawn(host, { millis: 1, echo: "/nobody" });
  await expect
    .poll(() => host.logged)
    .toMatchObject([{ path: "/clock", text: "nobody is at /nobody to hear its ticks" }]);
});

test.each([
  [{}, "millis: is required"],
  [{ millis: 0 }, "millis: expected a whole number"],
  [{ millis: 5, cron: "* * * * *" }, "cron: give either"],
  [{ cron: "every day" }, 'cron: "every day" is not a schedule'],
  [{ cron: "0 0 31 2 *" }, "never comes"],
  [{ cron: "* * * * *", timezone: "Mars/Olympus" }, 'timezone: "Mars/Olympus" is not a time zone'],
  [{ cron: "2999-01-01T09:30:00" }, "it is a time of day or a date"],
  [{ milis: 5 }, 'did you mean "millis"?'],
  [{ millis: 5, echo: "cart" }, 'echo: "cart" is not a path'],
])("the spec %j is refused", async (spec, message) => {
  const host = await startHost();
  expect(await failure(spawn(host, spec))).toMatchObject({
    code: "invalid",
    message: expect.stringContaining(message),
  });
  expect(await paths(host)).toEqual([]);
});
