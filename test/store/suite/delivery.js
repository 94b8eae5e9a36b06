import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { packHeaders } from "#host/protocol/headers.js";
import {
  append,
  appendAll,
  BOUNDS,
  bodiesIn,
  describeTopic,
  FAILURE,
  handle,
  message,
  numbers,
  take,
  text,
} from "../messages.js";

export function deliverySuite(fixture) {
  test("a message comes back whole, after a restart", async () => {
    const headers = packHeaders([
      ["é", "a\u0000b"],
      ["é", ""],
    ]);
    const { topic, ...sent } = message(Uint8Array.of(0, 255, 1), { command: "naïve.* >", headers });
    const id = await fixture.store.queue.append({ topic, ...sent }, BOUNDS);
    await fixture.restart();
    const got = (await take(fixture.store)).message;
    const plain = { ...got, headers: new Uint8Array(got.headers), body: new Uint8Array(got.body) };
    expect(plain).toEqual({ ...sent, id, failures: 0, error: null });
  });

  test("bodies may be empty or 16 MiB", async () => {
    const bodies = [Buffer.alloc(0), randomBytes(16 << 20), randomBytes(5000), Buffer.alloc(0)];
    await appendAll(fixture.store, bodies);
    for (const body of bodies) {
      const lease = await take(fixture.store);
      expect(body.equals(lease.message.body)).toBe(true);
      await lease.acknowledge();
    }
  });

  test("messages keep the order of the calls, and each topic has its own", async () => {
    const { store } = fixture;
    const topics = ["/a", "/a/b", "/a.b", "/A"];
    const ids = await Promise.all(
      numbers(300).flatMap((n) => topics.map((topic) => append(store, topic + n, { topic }))),
    );
    expect(new Set(ids).size).toBe(ids.length);
    for (const topic of topics) {
      expect(await handle(store, 300, topic)).toEqual(numbers(300).map((n) => topic + n));
      expect(await take(store, topic)).toBeUndefined();
    }
  });

  test("what was acknowledged stays gone, what was on lease returns, and no id is used again", async () => {
    const ids = await appendAll(fixture.store, numbers(3));
    await handle(fixture.store, 1);
    await take(fixture.store);
    await fixture.restart();
    expect(await handle(fixture.store, 2)).toEqual(["1", "2"]);
    await fixture.restart();
    expect(await take(fixture.store)).toBeUndefined();
    expect(ids).not.toContain(await append(fixture.store, "later"));
  });

  test("a topic has one lease at a time", async () => {
    const { store } = fixture;
    await appendAll(store, numbers(2));
    const first = await take(store);
    expect(await store.queue.take("/orders", AbortSignal.timeout(100))).toBeUndefined();
    const second = take(store);
    await first.acknowledge();
    expect(text((await second).message.body)).toBe("1");
  });

  test("a failed message keeps its place, waits out its delay and remembers why", async () => {
    await appendAll(fixture.store, numbers(2));
    const first = await take(fixture.store);
    const failedAt = Date.now();
    await first.retry(FAILURE, 200);
    const again = await take(fixture.store);
    expect(Date.now() - failedAt).toBeGreaterThanOrEqual(199);
    expect(again.message).toMatchObject({ id: first.message.id, failures: 1, error: FAILURE });
    await again.retry(FAILURE, 0);
    await fixture.restart();
    expect((await take(fixture.store)).message).toMatchObject({ id: first.message.id, failures: 2 });
  });

  test("a released message keeps its place and uses no attempt", async () => {
    const [id] = await appendAll(fixture.store, numbers(2));
    for (let round = 0; round < 3; round++) {
      const lease = await take(fixture.store);
      expect(lease.message).toMatchObject({ id, failures: 0 });
      await lease.release();
    }
  });

  test("a dead letter lets the queue move on, and is kept until it is revived", async () => {
    const [id] = await appendAll(fixture.store, numbers(2));
    await (await take(fixture.store)).bury(FAILURE);
    expect(await handle(fixture.store, 1)).toEqual(["1"]);
    await fixture.restart();
    const { store } = fixture;
    expect(await take(store)).toBeUndefined();
    expect(await describeTopic(store)).toMatchObject({ queued: 0, dead: 1 });
    expect(await store.queue.revive("/orders")).toBe(1);
    expect(await bodiesIn(store, "dead")).toEqual([]);
    expect((await take(store)).message).toMatchObject({ id, failures: 0, error: null });
  });

  test("a take that is waiting ends at its signal, or when the store closes", async () => {
    const { store } = fixture;
    await append(store, "0");
    await (await take(store)).retry(FAILURE, 3_600_000);
    expect(await store.queue.take("/orders", AbortSignal.timeout(50))).toBeUndefined();
    expect(await store.queue.take("/orders", AbortSignal.abort())).toBeUndefined();
    const waiting = take(store);
    await store.close();
    expect(await waiting).toBeUndefined();
  });

  test("a watcher hears of backlogs, appends and revivals", async () => {
    await append(fixture.store, "0", { topic: "/old" });
    await fixture.restart();
    const { store } = fixture;
    const heard = new Set();
    await store.queue.watch((topic) => heard.add(topic));
    await expect.poll(() => heard.has("/old")).toBe(true);
    await append(store, "0");
    await expect.poll(() => heard.has("/orders")).toBe(true);
    await (await take(store)).bury(FAILURE);
    heard.clear();
    await store.queue.revive("/orders");
    await expect.poll(() => heard.has("/orders")).toBe(true);
  });

  test("closing finishes the writes already asked for, and refuses more", async () => {
    const { store } = fixture;
    const ids = appendAll(store, numbers(20));
    await fixture.restart();
    await ids;
    await expect(append(store, "late")).rejects.toMatchObject({ code: "stopped" });
    await expect(store.keys.get("/a", "key")).rejects.toMatchObject({ code: "stopped" });
    expect(await bodiesIn(fixture.store, "queued")).toEqual(numbers(20));
  });
}
