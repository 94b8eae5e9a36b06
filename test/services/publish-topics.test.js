import { expect, test } from "vitest";
import { failure, startHost } from "../support/host.js";
import { spawnClerk } from "./clerk.js";

const PUBSUB = "/services/pubsub";
const pubsub = async (host, command, body) => (await host.invoke(PUBSUB, command, body)).json();

test("topics show their depth and last message, a page at a time", async () => {
  const host = await startHost();
  expect(await pubsub(host, "topics")).toEqual({ topics: [], next: null });
  await Promise.all(["/shop/a", "/shop/b", "/other"].map((topic) => host.publish(topic, "place", "first")));
  const id = await host.publish("/shop/a", "cancel", "second");
  const page = await pubsub(host, "topics", { topic: "/shop/**", limit: 1 });
  const last = { id, sender: "/host", command: "cancel", body: "second", encoding: "utf8", bodyBytes: 6 };
  expect(page.topics).toMatchObject([{ topic: "/shop/a", depth: 2, dead: 0, expired: 0, up: false, last }]);
  const rest = await pubsub(host, "topics", { topic: "/shop/**", after: page.next });
  expect(rest).toMatchObject({ topics: [{ topic: "/shop/b" }], next: null });
});

test("browsing shows text as text, even when cut, and bytes as base64", async () => {
  const host = await startHost();
  for (const body of ["€".repeat(1000), Uint8Array.of(255, 0), ""]) await host.publish("/orders", "place", body);
  const page = await pubsub(host, "browse", { topic: "/orders", limit: 2 });
  expect(page.messages).toMatchObject([
    { body: "€".repeat(341), encoding: "utf8", bodyBytes: 3000, attempts: 0, error: null, dueAt: null },
    { body: "/wA=", encoding: "base64", bodyBytes: 2 },
  ]);
  const rest = await pubsub(host, "browse", { topic: "/orders", after: page.next });
  expect(rest).toMatchObject({ messages: [{ body: "" }], next: null });
  const whole = await pubsub(host, "browse", { topic: "/orders", limit: 1, bodyBytes: 3000 });
  expect(whole.messages[0].body).toBe("€".repeat(1000));
});

test("purge and retry take one message or all", async () => {
  const host = await startHost();
  const listener = host.listen("/orders", (message) => message.json());
  const ids = await Promise.all(["a", "b", "c"].map((body) => host.publish("/orders", "place", body)));
  await expect.poll(async () => (await pubsub(host, "topics")).topics[0].dead).toBe(3);
  listener.close();
  const topic = "/orders";
  expect(await pubsub(host, "retry", { topic, id: Number(ids[0]) })).toEqual({ retried: 1 });
  expect(await pubsub(host, "purge", { topic, state: "dead", id: ids[1] })).toEqual({ purged: 1 });
  expect(await pubsub(host, "purge", { topic })).toEqual({ purged: 1 });
  expect((await pubsub(host, "browse", { topic, state: "dead" })).messages).toMatchObject([{ body: "c" }]);
});

test("each setting comes from the narrowest rule, and a manifest can give them", async () => {
  const host = await startHost();
  await pubsub(host, "configure", { topic: "/**", attempts: 9, depth: 9 });
  await host.load({ path: "/shop", retries: { target: PUBSUB, command: "configure", topic: "*/**", attempts: "3" } });
  const policy = await pubsub(host, "configure", { topic: "/shop/orders", delayMs: 7 });
  expect(policy).toEqual({ attempts: 3, delayMs: 7, maxDelayMs: 60_000, depth: 9 });
  expect(await pubsub(host, "configure", { topic: "/shop/orders" })).toMatchObject({ delayMs: 100 });
  expect(await pubsub(host, "configure", { topic: "/shopping" })).toMatchObject({ attempts: 9 });
});

test.each([
  ["browse", {}, /topic: is required/],
  ["purge", undefined, /topic: is required/],
  ["purge", { topic: "/**" }, /topic: .* is not a path/],
  ["purge", { topic: "/orders", dead: true }, /unknown key "dead"/],
  ["browse", { topic: "/orders", state: "buried" }, /state: expected one of queued, dead/],
  ["browse", { topic: "/orders", after: "x" }, /after: "x" is not a cursor/],
  ["configure", { topic: "/orders", attempts: 0 }, /attempts: expected a whole number from 1/],
])("%s refuses %j", async (command, body, words) => {
  const host = await startHost();
  await host.publish("/orders", "place");
  const error = await failure(host.invoke(PUBSUB, command, body));
  expect(error).toMatchObject({ code: "invalid", message: expect.stringMatching(words) });
});

test("a guest sees and changes only what it or its descendants receive", async () => {
  const host = await startHost();
  const contacts = [PUBSUB, "/services/kv", "/services/wasm", "/orders"];
  const shop = await spawnClerk(host, "/shop", { contacts });
  await shop("spawn", "/shop/child");
  await spawnClerk(host, "/shop/neighbour");
  const all = ["/orders", "/shop", "/shop/child", "/shop/down", "/shop/neighbour"];
  await Promise.all(all.map((topic) => host.publish(topic, "note", "", { delayMs: 3_600_000 })));
  const ask = (as, body) => shop("invoke", body, { to: PUBSUB, as });

  const first = JSON.parse(await ask("topics", { limit: 1 }));
  expect(first.topics).toMatchObject([{ topic: "/shop" }]);
  expect(JSON.parse(await ask("topics", { after: first.next }))).toMatchObject({
    topics: [{ topic: "/shop/child" }],
    next: null,
  });
  for (const topic of ["/orders", "/shop/down", "/shop/neighbour", "/no/such/topic"]) {
    for (const command of ["browse", "retry", "purge"]) expect(await ask(command, { topic })).toMatch(/^denied/);
  }
  expect(await ask("configure", { topic: "/shop", depth: 1 })).toMatch(/^denied/);
  expect(JSON.parse(await ask("browse", { topic: "*" })).messages).toHaveLength(1);
  expect(await ask("purge", { topic: "*child" })).toBe('{"purged":1}');
  expect((await pubsub(host, "topics")).topics.map(({ depth }) => depth)).toEqual([1, 1, 0, 1, 1]);
});
