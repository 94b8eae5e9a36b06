// The store through real faults: hosts in processes of their own, and servers that crash.

import { fork } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { messageCost } from "#host/store/rules.js";
import {
  append,
  appendAll,
  BOUNDS,
  bodiesIn,
  bytes,
  describeTopic,
  FAILURE,
  handle,
  message,
  numbers,
  take,
  text,
  UNLIMITED,
} from "../store/messages.js";
import { lacksNats, startNatsCluster } from "./nats.js";
import { LONG_LEASE_MS, openStore, useNats } from "./setting.js";

const { advanceClock, stopClock } = await vi.hoisted(() => import("../support/clock.js"));

const nats = useNats();
const SHORT_LEASE_MS = 500;
const PATIENTLY = { timeout: 90_000 };

/** Repeats what NATS may refuse while it recovers. */
async function eventually(work) {
  let value;
  await expect.poll(async () => (value = [await work()]), PATIENTLY).toBeDefined();
  return value[0];
}

describe.skipIf(lacksNats)("the store on JetStream", () => {
  /** A process that holds the first message. `ask` has it end that lease and take the next. */
  async function startHolder(options) {
    const child = fork(
      new URL("store-holder.js", import.meta.url),
      [JSON.stringify({ ...options, leaseMs: SHORT_LEASE_MS })],
      { execArgv: [] },
    );
    onTestFinished(() => child.kill("SIGKILL"));
    const [held] = await once(child, "message");
    expect(held).toBe("0");
    return { child, ask: async (ending) => child.send(ending) && (await once(child, "message"))[0] };
  }

  test("a lease outlasts many lease times while its host lives", async () => {
    const options = nats.place({ leaseMs: SHORT_LEASE_MS });
    const [holder, other] = [await openStore(options), await openStore(options)];
    await appendAll(holder, numbers(2));
    // The clock moves only between renewals, so that no pause of the machine can end the lease.
    stopClock();
    await take(holder);
    const waiting = new AbortController();
    const taken = other.queue.take("/orders", waiting.signal);
    const claim = async () => (await other.works.shelves.state.last("turn./orders")).sequence;
    for (let step = 0; step < 5; step++) {
      advanceClock(0.6 * SHORT_LEASE_MS);
      await expect.poll(claim).toBeGreaterThan((await claim()) + 2);
    }
    waiting.abort();
    expect(await taken).toBeUndefined();
  });

  test("the message of a host that is killed passes on, first and with no attempt used", async () => {
    const options = nats.place();
    const store = await openStore(options);
    const [id] = await appendAll(store, numbers(3));
    (await startHolder(options)).child.kill("SIGKILL");
    const lease = await take(store);
    expect(lease.message).toMatchObject({ id, failures: 0 });
    await lease.acknowledge();
    expect(await handle(store, 2)).toEqual(["1", "2"]);
  });

  test.each(["acknowledge", "retry", "bury"])("a thawed host's late %s disturbs nothing", async (ending) => {
    // Only the other's turn may run out, however busy the machine.
    const options = nats.place({ leaseMs: LONG_LEASE_MS });
    const store = await openStore(options);
    await appendAll(store, numbers(4));
    const { child, ask } = await startHolder(options);
    child.kill("SIGSTOP");
    expect(await handle(store, 2)).toEqual(["0", "1"]);
    const held = await take(store);
    child.kill("SIGCONT");
    const next = ask(ending);
    await held.acknowledge();
    expect(await next).toBe("3");
    expect(await describeTopic(store)).toMatchObject({ queued: 1, dead: 0 });
    expect(await store.usage("/sender")).toBe(messageCost(message("3")));
  });

  test.each(["SIGINT", "SIGKILL"])("nothing acknowledged is lost when NATS ends by %s", async (signal) => {
    const store = await openStore(nats.place());
    await Promise.all(["kept", "deleted"].map((key) => store.keys.set("/a", key, bytes("1"), UNLIMITED)));
    await store.keys.delete("/a", "deleted");
    await appendAll(store, [randomBytes(200_000), ...numbers(50)]);
    await handle(store, 11);
    const held = await take(store);
    await nats.server.stop(signal);
    await expect(append(store, "refused")).rejects.toMatchObject({ code: "failed" });
    await expect(held.acknowledge()).rejects.toMatchObject({ code: "failed" });
    await nats.server.start();
    await eventually(() => append(store, "50"));

    const handled = [];
    while (handled.at(-1) !== "50") handled.push(...(await handle(store, 1)));
    expect(handled).toEqual(numbers(51).slice(11));
    expect(await store.keys.increment("/a", "kept", 1n, UNLIMITED)).toBe(2n);
    expect(await store.keys.get("/a", "deleted")).toBeUndefined();
  });

  test("a charge that a dead host left behind is lifted once it is in the way", async () => {
    const store = await openStore(nats.place({ leaseMs: SHORT_LEASE_MS }));
    const cost = messageCost(message("0"));
    const bounds = { ...BOUNDS, quotas: [{ owner: "/sender", bytes: 3 * cost }] };
    await append(store, "0", {}, bounds);
    await store.works.ledger.charge(bounds.quotas, 2 * cost);
    await expect(append(store, "1", {}, bounds)).rejects.toMatchObject({ code: "busy" });
    await expect.poll(() => store.usage("/sender"), PATIENTLY).toBe(cost);
  });

  test("three replicas count every increment, and keep everything when a server is lost", async () => {
    const cluster = await startNatsCluster();
    onTestFinished(cluster.close);
    const options = { url: cluster.urls };
    await openStore(options);
    const stores = await Promise.all(numbers(3).map(() => openStore({ ...options, replicas: 3 })));
    const [store] = stores;
    await openStore(options);
    const infos = () =>
      Promise.all(
        Object.values(store.works.shelves).map(({ link, stream }) => link.read((api) => api.streams.info(stream))),
      );
    const copies = async () =>
      (await infos()).map((info) => info.cluster.replicas?.filter((each) => each.current).length);
    await expect.poll(copies, PATIENTLY).toEqual([2, 2, 2, 2, 2]);

    const sums = new Set();
    const count = async ({ keys }) => {
      for (const _ of numbers(100)) sums.add(await keys.increment("/a", "count", 1n, UNLIMITED));
    };
    await Promise.all(stores.map(count));
    expect(sums.size).toBe(300);
    await appendAll(store, numbers(40));
    await (await take(store)).bury(FAILURE);
    await expect.poll(() => store.works.shelves.state.last("turn./orders")).toBeUndefined();

    const { leader } = (await infos())[0].cluster;
    await cluster.servers[Number(leader.at(-1))].stop();
    await expect
      .poll(async () => (await infos()).every(({ cluster }) => cluster.leader && cluster.leader !== leader), PATIENTLY)
      .toBe(true);
    expect(text(await eventually(() => store.keys.get("/a", "count")))).toBe("300");
    expect(await eventually(() => bodiesIn(store, "dead"))).toEqual(["0"]);
    expect(await eventually(() => bodiesIn(store, "queued"))).toEqual(numbers(40).slice(1));
    expect(await handle(stores[1], 39)).toEqual(numbers(40).slice(1));
  });
});
