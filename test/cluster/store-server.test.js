// What the store must do because of how NATS is, beyond the suite that every store passes.

import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { textOf, token } from "#host/cluster/store/layout.js";
import { messageCost } from "#host/store/rules.js";
import { Random, seeds } from "../fuzz/settings.js";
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
  PAGE,
  take,
  text,
  UNLIMITED,
} from "../store/messages.js";
import { lacksNats } from "./nats.js";
import { openStore, ownNats, useNats } from "./setting.js";

const nats = useNats("max_payload: 4096");
const AWKWARD = ["", "*", ">", "a.b", "a b", "a\r\nPUB x 0", "=", "=2a", "%2a", "$JS.API.INFO", "é\u{1f340}"];

test("any text is one plain token, and comes back", () => {
  for (const each of AWKWARD) expect(token(each)).toMatch(/^[\w/:=-]+$/);
  expect(AWKWARD.map(token).map(textOf)).toEqual(AWKWARD);
});

describe.skipIf(lacksNats)("the store on a server with a max_payload of 4 KiB", () => {
  const api = (store, request) => store.works.link.read(({ streams }) => request(streams));

  test("large bodies, values and errors go through, and leave no parts behind", async () => {
    const store = await openStore(nats.place());
    const [body, headers] = [randomBytes(300_000), randomBytes(30_000)];
    const error = { code: "failed", message: "\u0001".repeat(1000) };
    await append(store, body, { headers });
    await (await take(store)).retry(error, 0);
    await (await take(store)).bury(error);
    expect((await store.queue.browse("/orders", "dead", PAGE, 5000)).items).toMatchObject([{ failures: 2, error }]);
    await store.queue.revive("/orders");
    const lease = await take(store);
    expect([body.equals(lease.message.body), headers.equals(lease.message.headers)]).toEqual([true, true]);
    await lease.acknowledge();
    for (const value of [body, headers]) await store.keys.set("/a", "key", value, UNLIMITED);
    expect(headers.equals(await store.keys.get("/a", "key"))).toBe(true);
    await store.keys.delete("/a", "key");
    expect([(await store.works.shelves.parts.measure(">")).count, await store.usage("/sender")]).toEqual([0, 0]);
  });

  test("a large value that another host keeps replacing is always read whole", async () => {
    const options = nats.place();
    const [writer, reader] = [await openStore(options), await openStore(options)];
    const set = (n) => writer.keys.set("/a", "key", Buffer.alloc(20_000, n), UNLIMITED);
    await set(0);
    const writes = Promise.all(numbers(40).map((n) => set(Number(n))));
    for (let value; value?.[0] !== 39; ) {
      value = await reader.keys.get("/a", "key");
      expect(Buffer.alloc(20_000, value[0]).equals(value)).toBe(true);
    }
    await writes;
  });

  test("no name is a wildcard or a header, and namespaces are apart", async () => {
    const [store, other] = [await openStore(nats.place()), await openStore(nats.place())];
    const keys = AWKWARD.slice(1);
    for (const key of keys) await store.keys.set(key, key, bytes(key), UNLIMITED);
    for (const key of keys) expect((await store.keys.list(key, "", PAGE)).items).toEqual([key]);
    const owner = "/Nats-Rollup/Nats-Msg-Id/Nats-Expected-Stream";
    const bounds = { ...BOUNDS, quotas: [{ owner, bytes: 10_000 }] };
    for (const topic of [...keys, ...keys])
      await append(store, topic, { topic, sender: owner, command: topic }, bounds);
    for (const topic of keys) expect(await bodiesIn(store, "queued", topic)).toEqual([topic, topic]);
    expect([await other.keys.get("*", "*"), await take(other, "*")]).toEqual([undefined, undefined]);
  });

  test("hosts share one quota and one idempotency key", async () => {
    const options = nats.place();
    const stores = await Promise.all(numbers(3).map(() => openStore(options)));
    const bounds = { ...BOUNDS, quotas: [{ owner: "/poor", bytes: 10 * messageCost(message("0")) }] };
    const outcomes = await Promise.allSettled(numbers(30).map((n) => append(stores[n % 3], "0", {}, bounds)));
    expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(10);
    const ids = await Promise.all(stores.map((store) => append(store, "0", { topic: "/once", idempotencyKey: "k" })));
    expect([new Set(ids).size, await bodiesIn(stores[0], "queued", "/once")]).toEqual([1, ["0"]]);
    expect(await stores[0].usage("/sender")).toBe(messageCost(message("0")));
  });

  // nats-server 2.9 hides the middle one of three messages from reads by subject, once the last and then the first go.
  test.each([{}, { priority: 1 }])("a purge by id hides no other message: %j", async (fields) => {
    const options = nats.place();
    const store = await openStore(options);
    await appendAll(store, numbers(50), { topic: "/other" });
    const ids = await appendAll(store, numbers(3), fields);
    for (const id of [ids[2], ids[0]]) await store.queue.purge("/orders", "queued", id);
    expect(await bodiesIn(store, "queued")).toEqual(["1"]);
    expect(await handle(await openStore(options), 1)).toEqual(["1"]);
  });

  test("two hosts agree with a plain list, whatever is purged, buried or revived", async () => {
    for (const seed of seeds(2)) await compareWithModel(new Random(seed), nats.place());
  });

  async function compareWithModel(random, options) {
    const [store, operator] = [await openStore(options), await openStore(options)];
    await appendAll(store, numbers(50), { topic: "/other" }, { ...BOUNDS, quotas: [{ owner: "/x", bytes: 1e6 }] });
    const lists = { queued: [], dead: [] };
    const remove = (state, item) => lists[state].splice(lists[state].indexOf(item), 1);
    const inOrder = () => lists.queued.toSorted((a, b) => b.priority - a.priority);
    for (let step = 0; step < 400; step++) {
      const state = random.pick(["queued", "queued", "dead"]);
      const victim = random.pick(lists[state]);
      if (random.oneIn(2) && lists.queued.length < 6) {
        const [body, priority] = [String(step), random.oneIn(3) ? random.below(3) : 0];
        lists.queued.push({ body, priority, failures: 0, id: await append(operator, body, { priority }) });
      } else if (victim && random.oneIn(3)) {
        const revives = state === "dead" && random.oneIn(2);
        const { queue } = operator;
        expect(await (revives ? queue.revive("/orders", victim.id) : queue.purge("/orders", state, victim.id))).toBe(1);
        remove(state, victim);
        if (revives) lists.queued.push({ ...victim, failures: 0 });
        expect(await bodiesIn(store, "queued")).toEqual(inOrder().map(({ body }) => body));
      } else {
        const [[next], lease] = [inOrder(), await take(store)];
        expect(lease && [text(lease.message.body), lease.message.failures]).toEqual(next && [next.body, next.failures]);
        const ending = random.pick(["acknowledge", "acknowledge", "retry", "bury", "release"]);
        await lease?.[ending](FAILURE, 0);
        if (next && ending === "retry") next.failures++;
        if (next && (ending === "acknowledge" || ending === "bury")) remove("queued", next);
        if (next && ending === "bury") lists.dead.push(next);
      }
    }
    expect(await describeTopic(store)).toMatchObject({ queued: lists.queued.length, dead: lists.dead.length });
    expect(await bodiesIn(store, "dead")).toEqual(lists.dead.map(({ body }) => body));
    const costs = [...lists.queued, ...lists.dead].map(({ body }) => messageCost(message(body)));
    expect(await store.usage("/sender")).toBe(costs.reduce((sum, cost) => sum + cost, 0));
  }

  test.each([
    ["Ringfence store, format 2", /is in format 2, .* upgrade Ringfence/],
    ["Somebody else's", /is not a Ringfence store/],
  ])("a stream described as %j is refused, and nothing is made", async (description, why) => {
    const options = nats.place();
    const store = await openStore(options);
    const { keys, parts } = store.works.shelves;
    await api(store, (streams) =>
      Promise.all([streams.update(keys.stream, { description }), streams.delete(parts.stream)]),
    );
    await expect(openStore(options)).rejects.toMatchObject({ code: "failed", message: expect.stringMatching(why) });
    await expect(api(store, (streams) => streams.info(parts.stream))).rejects.toThrow("has lost a stream");
  });

  test("streams that NATS has lost are not taken for empty ones, and the next host to start makes them again", async () => {
    const options = nats.place();
    const store = await openStore(options);
    await store.keys.set("/a", "key", bytes("1"), UNLIMITED);
    for (const { stream } of Object.values(store.works.shelves)) await api(store, (streams) => streams.delete(stream));
    for (const work of [() => store.keys.get("/a", "key"), () => append(store, "0"), () => take(store)]) {
      await expect(work()).rejects.toMatchObject({
        code: "failed",
        message: expect.stringContaining("has lost a stream"),
      });
    }
    await openStore(options);
    await append(store, "1");
    expect(await handle(store, 1)).toEqual(["1"]);
  });

  test("subjects that another stream has taken are waited for a little, then refused", async () => {
    const [store, options] = [await openStore(nats.place()), nats.place()];
    const prefix = `ringfence.${options.namespace}.store.keys`;
    await api(store, (streams) => streams.add({ name: "OTHER", subjects: [`${prefix}.x`] }));
    await expect(openStore(options)).rejects.toThrow(`another NATS stream takes subjects under "${prefix}.>"`);
  });

  test("replicas that a lone server cannot keep are refused by name", async () => {
    await expect(openStore(nats.place({ replicas: 3 }))).rejects.toThrow("options.nats.replicas");
  });

  test("a full stream refuses a write, and charges nothing for it", async () => {
    const store = await openStore(nats.place());
    const { stream } = store.works.shelves.messages;
    await api(store, (streams) => streams.update(stream, { max_msgs: 1, discard: "new" }));
    await append(store, "0");
    await expect(append(store, "1")).rejects.toMatchObject({
      code: "failed",
      message: expect.stringContaining("storage"),
    });
    expect(await store.usage("/sender")).toBe(messageCost(message("0")));
  });

  test("a user who may not use JetStream is told what to allow", async () => {
    const strict = await ownNats(
      'authorization { timeout: 60, users: [{ user: a, password: b, permissions: { publish: "ringfence.>" } }] }',
    );
    const opening = openStore({ url: strict.url, user: "a", password: "b" });
    await expect(opening).rejects.toMatchObject({ code: "denied", message: expect.stringContaining("$JS.API.>") });
  });
});
