import { expect, test } from "vitest";
import { keyCost, messageCost, topicAllowance } from "#host/store/rules.js";
import { append, appendAll, BOUNDS, bodiesIn, bytes, FAILURE, handle, message, numbers, take } from "../messages.js";

const COST = messageCost(message("0"));
const busy = (words) => ({ code: "busy", message: expect.stringContaining(words) });
const within = (bytes, owner = "/sender") => ({ ...BOUNDS, quotas: [{ owner, bytes }] });

export function boundsSuite(fixture) {
  test("a topic at its depth is busy, and dead letters count", async () => {
    const { store } = fixture;
    const bounds = { ...BOUNDS, depth: 3 };
    const outcomes = await Promise.allSettled(numbers(5).map((body) => append(store, body, {}, bounds)));
    expect(outcomes.slice(3)).toMatchObject([{ reason: busy("/orders") }, { reason: busy("depth") }]);
    expect(await bodiesIn(store, "queued")).toEqual(numbers(3));
    expect(await store.usage("/sender")).toBe(3 * COST);
    await (await take(store)).bury(FAILURE);
    await expect(append(store, "5", {}, bounds)).rejects.toMatchObject(busy("/orders"));
    await handle(store, 1);
    await append(store, "5", {}, bounds);
  });

  test("one quota covers keys and messages, and survives a restart", async () => {
    const keyBytes = keyCost("/sender", "key", 5);
    const bounds = within(keyBytes + 2 * COST);
    await fixture.store.keys.set("/sender", "key", bytes("value"), bounds.quotas);
    await appendAll(fixture.store, numbers(2), {}, bounds);
    await fixture.restart();
    const { store } = fixture;
    expect(await store.usage("/sender")).toBe(keyBytes + 2 * COST);
    await expect(append(store, "2", { topic: "/other" }, bounds)).rejects.toMatchObject(busy("limits.storageMb"));
    await expect(store.keys.set("/sender", "new", bytes(""), bounds.quotas)).rejects.toMatchObject(busy("/sender"));
    await expect(store.keys.increment("/sender", "new", 1n, bounds.quotas)).rejects.toMatchObject(busy("/sender"));
    await append(store, "2", { sender: "/other" }, within(1000, "/other"));
    await handle(store, 3);
    await store.keys.delete("/sender", "key");
    expect([await store.usage("/sender"), await store.usage("/other")]).toEqual([0, 0]);
  });

  test("appends made at once cannot overshoot a quota", async () => {
    const appends = numbers(40).map((n) => append(fixture.store, "0", { topic: `/t${n % 4}` }, within(10 * COST)));
    const outcomes = await Promise.allSettled(appends);
    expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(10);
    expect(await fixture.store.usage("/sender")).toBe(10 * COST);
  });

  test("a value may be replaced by one no larger, even over quota", async () => {
    const { keys } = fixture.store;
    await keys.set("/sender", "key", bytes("long value"), BOUNDS.quotas);
    await keys.set("/sender", "key", bytes("short"), within(1).quotas);
    await expect(keys.set("/sender", "key", bytes("longer"), within(1).quotas)).rejects.toMatchObject(busy("/sender"));
    expect(await fixture.store.usage("/sender")).toBe(keyCost("/sender", "key", 5));
  });

  test("a child's storage is charged to its family too, and refunded to whoever paid", async () => {
    const { store } = fixture;
    const family = (child) => [
      { owner: child, bytes: 10_000 },
      { owner: "/p", bytes: 1000 },
    ];
    const value = new Uint8Array(600);
    await store.keys.set("/p/1", "key", value, family("/p/1"));
    await expect(store.keys.set("/p/2", "key", value, family("/p/2"))).rejects.toMatchObject(busy("/p holds"));
    await expect(append(store, value, {}, { ...BOUNDS, quotas: family("/p/2") })).rejects.toMatchObject(
      busy("/p holds"),
    );
    expect(await store.usage("/p/2")).toBe(0);
    await store.keys.set("/p/1", "key", value, within(10_000, "/p/1").quotas);
    await append(store, value, {}, { ...BOUNDS, quotas: family("/p/2") });
    await handle(store, 1);
    const usage = await Promise.all(["/p", "/p/1", "/p/2"].map((owner) => store.usage(owner)));
    expect(usage).toEqual([0, keyCost("/p/1", "key", 600), 0]);
  });

  test("an owner's topics are bounded, and an empty one makes way", async () => {
    const { store } = fixture;
    const bounds = within(100_000);
    for (const n of numbers(topicAllowance(bounds.quotas[0]))) await append(store, n, { topic: `/t${n}` }, bounds);
    await expect(append(store, "", { topic: "/new" }, bounds)).rejects.toMatchObject(busy("topics"));
    await append(store, "", { topic: "/t1" }, bounds);
    await append(store, "", { topic: "/theirs" }, within(100_000, "/other"));
    await handle(store, 1, "/t5");
    await append(store, "in", { topic: "/new" }, bounds);
    expect(await bodiesIn(store, "queued", "/new")).toEqual(["in"]);
  });
}
