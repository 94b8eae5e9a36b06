import { expect, test } from "vitest";
import { PREVIEW_BYTES } from "#host/store/rules.js";
import {
  append,
  appendAll,
  bodiesIn,
  describeTopic,
  FAILURE,
  handle,
  numbers,
  PAGE,
  readPages,
  take,
  text,
} from "../messages.js";

async function buryAll(store, count) {
  for (let buried = 0; buried < count; buried++) await (await take(store)).bury(FAILURE);
}

export function inspectionSuite(fixture) {
  test("an unknown topic is empty", async () => {
    const { store } = fixture;
    await append(store, "0", { topic: "/other" });
    expect(await describeTopic(store)).toBeUndefined();
    expect(await take(store)).toBeUndefined();
    expect(await bodiesIn(store, "queued")).toEqual([]);
    expect(await store.queue.purge("/orders", "queued")).toBe(0);
    expect(await store.queue.revive("/orders")).toBe(0);
  });

  test("topics are listed by pattern and by page", async () => {
    const { store } = fixture;
    const all = ["/a", "/a-b", "/a.b", "/a/b", "/a/b/c", "/a/z", "/a0", "/b"];
    await Promise.all(all.toReversed().map((topic) => append(store, "", { topic })));
    const names = async (pattern) =>
      (await readPages((page) => store.queue.topics(pattern, page), 2)).map(({ topic }) => topic);
    expect(await names("/**")).toEqual(all);
    expect(await names("/a/**")).toEqual(["/a", "/a/b", "/a/b/c", "/a/z"]);
    expect(await names("/a")).toEqual(["/a"]);
  });

  test("a topic shows its depth, and its last message even once that is handled", async () => {
    const { store } = fixture;
    await append(store, "0");
    const id = await append(store, "x".repeat(5000), { command: "big", publishedAt: 1234 });
    expect(await describeTopic(store)).toMatchObject({ topic: "/orders", queued: 2, dead: 0, expired: 0 });
    await handle(store, 2);
    const { queued, last } = await describeTopic(store);
    expect(queued).toBe(0);
    expect(last).toMatchObject({ id, sender: "/sender", command: "big", publishedAt: 1234, bodyBytes: 5000 });
    expect(text(last.body)).toBe("x".repeat(PREVIEW_BYTES));
  });

  test("browsing pages through a topic, cuts bodies and takes nothing", async () => {
    const { store } = fixture;
    const bodies = [...numbers(24), "x".repeat(100_000)];
    const ids = await appendAll(store, bodies);
    const items = await readPages((page) => store.queue.browse("/orders", "queued", page, 4), 7);
    expect(items.map(({ id, body, bodyBytes }) => [id, text(body), bodyBytes])).toEqual(
      bodies.map((body, index) => [ids[index], body.slice(0, 4), body.length]),
    );
    expect(await handle(store, 25)).toEqual(bodies);
  });

  test("a cursor that the store did not make is invalid", async () => {
    await append(fixture.store, "0");
    const browsing = fixture.store.queue.browse("/orders", "queued", { after: "' OR 1 >", limit: 1 }, 0);
    await expect(browsing).rejects.toMatchObject({ code: "invalid", message: expect.stringContaining("after") });
  });

  test("dead letters show why they died, and are revived or purged one by one", async () => {
    const { store } = fixture;
    const ids = await appendAll(store, numbers(4));
    await buryAll(store, 3);
    const { items } = await store.queue.browse("/orders", "dead", PAGE, 10);
    expect(items).toMatchObject(ids.slice(0, 3).map((id) => ({ id, failures: 1, error: FAILURE })));
    expect(await store.queue.revive("/orders", ids[1])).toBe(1);
    expect(await store.queue.purge("/orders", "dead", ids[0])).toBe(1);
    expect(await bodiesIn(store, "dead")).toEqual(["2"]);
    expect((await bodiesIn(store, "queued")).sort()).toEqual(["1", "3"]);
    expect(await describeTopic(store)).toMatchObject({ queued: 2, dead: 1 });
  });

  test("an id acts only in its own topic and state", async () => {
    const { store } = fixture;
    const [dead, queued] = await appendAll(store, numbers(2));
    await append(store, "0", { topic: "/other" });
    await buryAll(store, 1);
    expect(await store.queue.purge("/other", "queued", queued)).toBe(0);
    expect(await store.queue.purge("/orders", "queued", dead)).toBe(0);
    expect(await store.queue.purge("/orders", "dead", queued)).toBe(0);
    expect(await store.queue.revive("/other", dead)).toBe(0);
    expect(await store.queue.revive("/orders", queued)).toBe(0);
    for (const id of ["", "no such id", "-1", "1e0"]) expect(await store.queue.purge("/orders", "dead", id)).toBe(0);
    expect(await describeTopic(store)).toMatchObject({ queued: 1, dead: 1 });
  });

  test("a purge reaches a backlog that is in delivery, and spares dead letters", async () => {
    const { store } = fixture;
    await appendAll(store, numbers(1200));
    await buryAll(store, 1);
    const lease = await take(store);
    expect(await store.queue.purge("/orders", "queued")).toBe(1199);
    await lease.bury(FAILURE);
    expect(await take(store)).toBeUndefined();
    expect(await describeTopic(store)).toMatchObject({ queued: 0, dead: 1 });
    expect(await store.queue.purge("/orders", "dead")).toBe(1);
    expect(await store.usage("/sender")).toBe(0);
  });

  test("a purged message is not delivered, even if it was next", async () => {
    const { store } = fixture;
    const ids = await appendAll(store, numbers(3));
    const first = await take(store);
    await store.queue.purge("/orders", "queued", ids[1]);
    first.acknowledge();
    expect(await handle(store, 1)).toEqual(["2"]);
  });

  test("purging a message that is backing off lets the queue move on", async () => {
    const { store } = fixture;
    const [id] = await appendAll(store, numbers(2));
    await (await take(store)).retry(FAILURE, 3_600_000);
    const next = take(store);
    await store.queue.purge("/orders", "queued", id);
    expect(text((await next).message.body)).toBe("1");
  });
}
