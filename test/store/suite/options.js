import { expect, test } from "vitest";
import { append, appendAll, bodiesIn, describeTopic, FAILURE, handle, numbers, take, text } from "../messages.js";

const HOUR_MS = 3_600_000;

const EXAMPLES = {
  priority: () => ({ priority: 5 }),
  delayMs: () => ({ dueAt: Date.now() + HOUR_MS }),
  expiresMs: () => ({ expiresAt: Date.now() + HOUR_MS }),
  idempotencyKey: () => ({ idempotencyKey: "once" }),
};

export function optionsSuite(fixture, refuses) {
  const given = (option) => (refuses.includes(option) ? () => {} : test);

  for (const option of refuses) {
    test(`${option} is refused by name, and nothing is stored`, async () => {
      const refusal = { code: "invalid", message: expect.stringContaining(option) };
      await expect(append(fixture.store, "0", EXAMPLES[option]())).rejects.toMatchObject(refusal);
      expect(await fixture.store.usage("/sender")).toBe(0);
    });
  }

  given("priority")("higher priorities go first, and order holds within each", async () => {
    const { store } = fixture;
    await Promise.all(["0a", "9a", "4a", "0b", "9b", "4b"].map((body) => append(store, body, { priority: +body[0] })));
    const order = ["9a", "9b", "4a", "4b", "0a", "0b"];
    expect(await bodiesIn(store, "queued")).toEqual(order);
    expect(await handle(store, 6)).toEqual(order);
  });

  given("priority")("an urgent message passes a backlog in delivery, and one that is backing off", async () => {
    const { store } = fixture;
    await appendAll(store, numbers(50));
    const first = await take(store);
    await append(store, "urgent", { priority: 1 });
    first.acknowledge();
    expect(await handle(store, 2)).toEqual(["urgent", "1"]);
    await (await take(store)).retry(FAILURE, HOUR_MS);
    const next = take(store);
    await append(store, "more urgent", { priority: 1 });
    expect(text((await next).message.body)).toBe("more urgent");
  });

  given("delayMs")("a delayed message is not early, and holds nothing up", async () => {
    await append(fixture.store, "next year", { dueAt: Date.now() + 9000 * HOUR_MS });
    await append(fixture.store, "now");
    const dueAt = Date.now() + 300;
    await append(fixture.store, "soon", { dueAt });
    await fixture.restart();
    expect(await handle(fixture.store, 2)).toEqual(["now", "soon"]);
    expect(Date.now()).toBeGreaterThanOrEqual(dueAt);
    expect(await bodiesIn(fixture.store, "queued")).toEqual(["next year"]);
  });

  given("expiresMs")("an expired message is never delivered", async () => {
    const { store } = fixture;
    await append(store, "first");
    const expiresAt = Date.now() + 200;
    await appendAll(store, numbers(30), { expiresAt });
    await append(store, "last", { expiresAt: Date.now() + HOUR_MS });
    const first = await take(store);
    await expect.poll(Date.now).toBeGreaterThan(expiresAt);
    first.acknowledge();
    expect(await handle(store, 1)).toEqual(["last"]);
    expect(await describeTopic(store)).toMatchObject({ queued: 0, dead: 0, expired: 30 });
  });

  given("expiresMs")("expiry frees its room even if nobody takes from the topic", async () => {
    await append(fixture.store, "0", { expiresAt: Date.now() + 50 });
    await expect.poll(() => fixture.store.usage("/sender")).toBe(0);
    expect(await describeTopic(fixture.store)).toMatchObject({ queued: 0, expired: 1 });
  });

  given("idempotencyKey")("a key gives the first id, at once or after handling and a restart", async () => {
    const once = { idempotencyKey: "order 1\n" };
    const [id, twin] = await appendAll(fixture.store, ["first", "twin"], once);
    expect(twin).toBe(id);
    expect(await handle(fixture.store, 1)).toEqual(["first"]);
    await fixture.restart();
    expect(await append(fixture.store, "again", once)).toBe(id);
    expect(await take(fixture.store)).toBeUndefined();
    expect(await fixture.store.usage("/sender")).toBe(0);
  });

  given("idempotencyKey")("a key belongs to one sender and one topic", async () => {
    const variants = [{}, { sender: "/other" }, { topic: "/other" }, { idempotencyKey: "Key" }];
    const ids = await Promise.all(
      variants.map((each) => append(fixture.store, "", { idempotencyKey: "key", ...each })),
    );
    expect(new Set(ids).size).toBe(variants.length);
  });

  given("idempotencyKey")("a refusal does not use up a key, and a repeat is not refused", async () => {
    const { store } = fixture;
    const room = (bytes) => ({ quotas: [{ owner: "/sender", bytes }], depth: 1 });
    const once = { idempotencyKey: "key" };
    await expect(append(store, "0", once, room(1))).rejects.toMatchObject({ code: "busy" });
    const id = await append(store, "0", once, room(200));
    expect(await append(store, "0", once, room(200))).toBe(id);
    expect(await bodiesIn(store, "queued")).toEqual(["0"]);
  });
}
