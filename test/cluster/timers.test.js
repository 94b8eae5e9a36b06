import { describe, expect, test, vi } from "vitest";
import { ACTOR, ask, perform, spawnActor } from "../support/actor.js";
import { gather } from "../support/host.js";
import { lacksNats } from "./nats.js";
import { expectLogged, joinHost, list, ownNats, useNats } from "./setting.js";

const nats = useNats();
const APP = { path: "/app", sink: { module: ACTOR }, clock: { target: "/services/timer", millis: 10, echo: "*sink" } };

const ticksAt = async (host, path = "/app/sink") => (await ask(host, path, "recorded")).split("clock").length - 1;

async function untilMoreTicks(host, path) {
  const before = await ticksAt(host, path);
  await expect.poll(() => ticksAt(host, path)).toBeGreaterThan(before + 10);
}

describe.skipIf(lacksNats)("timers", () => {
  test("a manifest's timer fires on one host, and on the next when that one leaves", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    for (const host of [b, c, a]) await host.load(APP);
    await untilMoreTicks(b);
    expect([await ticksAt(a), await ticksAt(c)]).toEqual([0, 0]);
    await b.close();
    await untilMoreTicks(c);
    expect(await ticksAt(a)).toBe(0);
  });

  test("a host whose calendar is behind does not take a timer over", async () => {
    const [a, b] = await nats.cluster("a", "b");
    vi.setSystemTime(Date.now() + 3_600_000);
    await a.load(APP).finally(vi.useRealTimers);
    await b.load(APP);
    await untilMoreTicks(a);
    expect(await ticksAt(b)).toBe(0);
  });

  test("a tick reaches each listener once, wherever it is", async () => {
    const hosts = await nats.cluster("a", "b", "c");
    const heard = hosts.map((host) => gather(host, "/beat"));
    for (const host of hosts) await host.load({ path: "/app", clock: { ...APP.clock, echo: "/beat" } });
    await expect.poll(() => Math.min(...heard.map(({ length }) => length))).toBeGreaterThan(10);
    for (const messages of heard) {
      const ticks = messages.map((message) => message.json().tick);
      expect(ticks).toEqual([...new Set(ticks)].sort((x, y) => x - y));
    }
  });

  test("an echo that only one copy was given still gets ticks", async () => {
    const [a, b] = await nats.cluster("a", "b");
    for (const host of [a, b]) await host.load(APP);
    await spawnActor(b, "/late", { contacts: ["/app/clock"] });
    await perform(b, "/late", 'invoke /app/clock echo {"echo":"/late"}');
    await untilMoreTicks(b, "/late");
    expect(await ticksAt(b)).toBe(0);
  });

  test("a guest's own timer fires for each copy of the guest", async () => {
    const hosts = await nats.cluster("a", "b");
    for (const host of hosts) {
      await spawnActor(host, "/me", { contacts: ["/services/timer"] });
      await perform(host, "/me", 'invoke /services/timer spawn {"millis":10,"listen":"*clock","echo":"*"}');
    }
    for (const host of hosts) await untilMoreTicks(host, "/me");
  });

  test("hosts that lose NATS hold back a timer that they share, and one takes it up again", async () => {
    const server = await ownNats();
    const hosts = [];
    for (const name of ["a", "b"]) hosts.push(await joinHost({ url: server.url, name, leaseMs: 4000 }));
    const [a, b] = hosts;
    for (const host of hosts) await host.load(APP);
    await b.load({ ...APP, path: "/alone" });
    // With a lease this short, a load does not wait for a host that is slow to hear of it.
    const copiesOn = async (host) => (await list(host)).filter(({ path }) => path === "/app/clock").length;
    await expect.poll(() => Promise.all(hosts.map(copiesOn))).toEqual([2, 2]);
    for (const { logged } of hosts) logged.length = 0;
    await server.stop();
    for (const host of hosts) await expectLogged(host, /is given up/);
    const counts = () => Promise.all(hosts.map((host) => ticksAt(host)));
    const before = await counts();
    await untilMoreTicks(b, "/alone/sink");
    expect(await counts()).toEqual(before);
    await server.start();
    await untilMoreTicks(a);
  });
});
