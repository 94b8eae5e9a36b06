import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { RingfenceError } from "ringfence";
import { describe, expect, test } from "vitest";
import { backoffMs, DEFAULT_POLICY } from "#host/services/publish/policy.js";
import { failure, gather, startHost, tempFolder } from "../support/host.js";
import { spawnClerk } from "./clerk.js";

const pubsub = async (host, command, body) => (await host.invoke("/services/pubsub", command, body)).json();
const topicOf = async (host, topic) => (await pubsub(host, "topics", { topic })).topics[0];
const browse = async (host, topic, state) => (await pubsub(host, "browse", { topic, state })).messages;
const texts = (messages) => messages.map((message) => message.text());
const attempts = (messages) => messages.map((message) => message.headers["ringfence-attempt"]);

/** A listener that gathers its messages, and answers each with `handler`. */
function handleWith(host, path, handler) {
  const messages = [];
  host.listen(path, (message) => handler(message, messages.push(message)));
  return messages;
}

describe("delivery", () => {
  test("the handler sees the publisher, its cid and headers, and the id, attempt and time", async () => {
    const host = await startHost();
    const seen = gather(host, "/orders");
    const before = Date.now();
    const headers = { trace: "t1", "ringfence-id": "left from an earlier delivery" };
    host.listen("/front", async (message) => ({
      id: await host.publish("/orders", "place", "tea", { headers }),
      cid: message.cid,
    }));
    const { id, cid } = (await host.invoke("/front", "order")).json();
    await expect.poll(() => texts(seen)).toEqual(["tea"]);
    expect(seen[0]).toMatchObject({ target: "/orders", command: "place", sender: "/host", cid });
    const { "ringfence-published-at": publishedAt, ...rest } = seen[0].headers;
    expect(rest).toEqual({ "ringfence-id": id, "ringfence-attempt": "1", trace: "t1" });
    expect(Number(publishedAt)).toBeGreaterThanOrEqual(before);
    expect(Number(publishedAt)).toBeLessThanOrEqual(Date.now());
  });

  test("messages arrive in order and one at a time, from the very first", async () => {
    const host = await startHost();
    const handled = [];
    host.listen("/orders", async (message) => {
      handled.push(message.text());
      await new Promise(setImmediate);
      handled.push("done");
    });
    const bodies = Array.from({ length: 3000 }, (_, index) => String(index));
    await Promise.all(bodies.map((body) => host.publish("/orders", "place", body)));
    await expect.poll(() => handled.length).toBe(6000);
    expect(handled).toEqual(bodies.flatMap((body) => [body, "done"]));
  });

  test("a guest publishes to a guest, whose traps are retried", async () => {
    const host = await startHost();
    const seen = gather(host, "/witness");
    const sender = await spawnClerk(host, "/sender", { contacts: ["/receiver"] });
    const receiver = await spawnClerk(host, "/receiver");
    const ids = [await sender("publish", "3", { to: "/receiver" }), await sender("publish", "1", { to: "/receiver" })];
    await expect.poll(() => seen.length).toBe(2);
    expect(texts(seen).map((text) => text.replace(/ \d{13} /, " "))).toEqual([
      `${ids[0]} 3 /sender`,
      `${ids[1]} 1 /sender`,
    ]);
    expect(await receiver("note", "1")).toBe("not published");
  });

  test("messages wait for a service that is not up, across a restart, and use no attempts", async () => {
    const data = join(tempFolder(), "data");
    const first = await startHost({ data });
    const id = await first.publish("/clerk", "note", "1");
    await first.close();
    const host = await startHost({ data });
    const seen = gather(host, "/witness");
    expect(await topicOf(host, "/clerk")).toMatchObject({ depth: 1, up: false });
    await spawnClerk(host, "/clerk");
    await expect.poll(() => texts(seen)).toEqual([expect.stringMatching(`^${id} 1 `)]);
  });

  test("a target that is busy, or stops halfway, uses no attempt", async () => {
    const host = await startHost({ drainMs: 0 });
    const refused = handleWith(host, "/busy", (_, count) => {
      if (count < 4) throw new RingfenceError("busy", "not now");
    });
    await host.publish("/busy", "note");
    await expect.poll(() => attempts(refused)).toEqual(["1", "1", "1", "1"]);

    const seen = handleWith(host, "/witness", (_, count) => (count === 1 ? new Promise(() => {}) : undefined));
    await spawnClerk(host, "/clerk");
    await host.publish("/clerk", "note", "1");
    await expect.poll(() => seen.length).toBe(1);
    await host.stop("/clerk");
    await spawnClerk(host, "/clerk");
    await expect.poll(() => texts(seen).map((text) => text.split(" ")[1])).toEqual(["1", "1"]);
  });

  test("closing lets the delivery under way finish, and begins no other", async () => {
    const data = join(tempFolder(), "data");
    const first = await startHost({ data });
    let finish;
    const before = handleWith(first, "/orders", () => new Promise((resolve) => (finish = resolve)));
    await Promise.all(["a", "b", "c"].map((body) => first.publish("/orders", "place", body)));
    await expect.poll(() => before.length).toBe(1);
    const closed = first.close();
    finish();
    await closed;
    const after = gather(await startHost({ data }), "/orders");
    await expect.poll(() => after.length).toBe(2);
    expect([texts(before), texts(after)]).toEqual([["a"], ["b", "c"]]);
  });
});

describe("failure", () => {
  test("retries back off, then the message is a dead letter and the queue moves on", async () => {
    const host = await startHost();
    await pubsub(host, "configure", { topic: "/orders", attempts: 4, delayMs: 20, maxDelayMs: 50 });
    const times = [];
    const seen = handleWith(host, "/orders", (message, count) => {
      times.push(Date.now());
      if (count <= 4) throw new Error(`no ${message.text()}`);
    });
    const [id] = await Promise.all(["tea", "milk"].map((body) => host.publish("/orders", "place", body)));
    await expect.poll(() => attempts(seen)).toEqual(["1", "2", "3", "4", "1"]);
    for (const [index, least] of [20, 40, 50].entries())
      expect(times[index + 1] - times[index]).toBeGreaterThanOrEqual(least);
    const error = { code: "failed", message: "no tea" };
    expect(await browse(host, "/orders", "dead")).toMatchObject([{ id, body: "tea", attempts: 4, error }]);
    expect(host.logged).toContainEqual(
      expect.objectContaining({ level: "error", text: expect.stringMatching(/dead letter/) }),
    );

    expect(await pubsub(host, "retry", { topic: "/orders" })).toEqual({ retried: 1 });
    await expect.poll(() => topicOf(host, "/orders")).toMatchObject({ depth: 0, dead: 0 });
    expect(seen[5].headers).toMatchObject({ "ringfence-id": id, "ringfence-attempt": "1" });
  });

  test("a timeout uses an attempt, and so does a not-found from further on", async () => {
    const host = await startHost({ drainMs: 0 });
    await pubsub(host, "configure", { topic: "/**", attempts: 2, delayMs: 1 });
    host.listen("/slow", () => new Promise(() => {}), { limits: { timeoutMs: 20 } });
    host.listen("/relay", () => host.invoke("/nowhere", "note"));
    await Promise.all([host.publish("/slow", "note"), host.publish("/relay", "note")]);
    await expect
      .poll(() => browse(host, "/relay", "dead"))
      .toMatchObject([{ attempts: 2, error: { code: "not-found" } }]);
    await expect.poll(() => browse(host, "/slow", "dead")).toMatchObject([{ attempts: 2, error: { code: "timeout" } }]);
  });

  test("a message that can never be handled is a dead letter at once", async () => {
    const host = await startHost();
    await host.publish("/clerk", "note", "x".repeat(3000));
    await host.publish("/clerk", "no such command");
    await spawnClerk(host, "/clerk", { limits: { messageMb: 0.002 } });
    const dead = ["too-large", "unknown-command"].map((code) => ({ attempts: 1, error: { code } }));
    await expect.poll(() => browse(host, "/clerk", "dead")).toMatchObject(dead);
  });

  test("the default rides out four hours, and never waits over a minute", () => {
    const waits = Array.from({ length: DEFAULT_POLICY.attempts - 1 }, (_, index) =>
      backoffMs(DEFAULT_POLICY, index + 1),
    );
    expect(Math.max(...waits)).toBe(60_000);
    expect(waits.reduce((sum, wait) => sum + wait)).toBeGreaterThan(4 * 3_600_000);
  });
});

describe("options", () => {
  test("priority, delay, expiry and an idempotency key", async () => {
    const host = await startHost();
    const publish = (body, options) => host.publish("/orders", "place", body, options);
    const id = await publish("once", { idempotencyKey: "k" });
    await publish("expired", { expiresMs: 1 });
    await publish("urgent", { priority: 9 });
    expect(await publish("twice", { idempotencyKey: "k" })).toBe(id);
    await expect.poll(() => topicOf(host, "/orders")).toMatchObject({ expired: 1 });
    const seen = gather(host, "/orders");
    const start = Date.now();
    await publish("delayed", { delayMs: 150 });
    await expect.poll(() => texts(seen)).toEqual(["urgent", "once", "delayed"]);
    expect(Date.now() - start).toBeGreaterThanOrEqual(150);
  });

  test("a guest gives them too", async () => {
    const host = await startHost();
    const clerk = await spawnClerk(host, "/clerk");
    const id = await clerk("publish with options", "/witness");
    expect(await clerk("publish with options", "/witness")).toBe(id);
    const messages = await browse(host, "/witness");
    const [{ publishedAt }] = messages;
    const times = { dueAt: publishedAt + 60_000, expiresAt: publishedAt + 90_000 };
    expect(messages).toMatchObject([{ id, sender: "/clerk", priority: 7, headers: [["trace", "t1"]], ...times }]);
  });

  test.each([
    [{ priority: 10 }, /priority: expected a whole number from 0 to 9/],
    [{ priority: "high" }, /priority: .*got "high"/],
    [{ delayMs: -1 }, /delayMs/],
    [{ expiresMs: Number.NaN }, /expiresMs/],
    [{ delayMs: 10, expiresMs: 10 }, /expiresMs: .*before its delayMs/],
    [{ idempotencyKey: "" }, /idempotencyKey: use 1 to 512 bytes/],
    [{ idempotencyKey: "k".repeat(513) }, /idempotencyKey: use 1 to 512 bytes/],
  ])("%j is refused, and nothing is stored", async (options, words) => {
    const data = join(tempFolder(), "data");
    const error = await failure((await startHost({ data })).publish("/orders", "place", "", options));
    expect(error).toMatchObject({ code: "invalid", message: expect.stringMatching(words) });
    expect(existsSync(data)).toBe(false);
  });
});

describe("refusals", () => {
  test("a guest publishes only to its contacts, however it asks", async () => {
    const host = await startHost();
    const clerk = await spawnClerk(host, "/clerk");
    expect(await clerk("publish", "", { to: "/orders" })).toMatch(/^denied: .*contacts: \["\/orders"\]/);
    expect(await clerk("invoke", "", { to: "/services/publish", as: "note" })).toMatch(/^invalid: .*use publish/);
    expect(await clerk("publish", "", { to: "/services/kv" })).toMatch(/^invalid: .*takes no durable messages/);
    expect((await pubsub(host, "topics")).topics).toEqual([]);
  });

  test("a delivery lends nobody its publisher's rights", async () => {
    const host = await startHost();
    await pubsub(host, "configure", { topic: "/clock", attempts: 1 });
    await host.invoke("/services/timer", "spawn", { listen: "/clock", millis: 60_000 });
    await host.publish("/clock", "echo", { echo: "/orders" });
    await expect.poll(() => browse(host, "/clock", "dead")).toMatchObject([{ error: { code: "denied" } }]);
  });

  test("what is too large for its target, or has no room for the delivery's headers, is refused", async () => {
    const host = await startHost();
    const seen = gather(host, "/witness");
    await spawnClerk(host, "/clerk", { limits: { messageMb: 1 / 1024 } });
    expect((await failure(host.publish("/clerk", "note", "1".padEnd(897)))).code).toBe("too-large");
    await host.publish("/clerk", "note", "1".padEnd(896));
    await expect.poll(() => seen.length).toBe(1);
    const headers = { name: Array(254).fill("value") };
    expect((await failure(host.publish("/orders", "place", "", { headers }))).code).toBe("too-large");
  });

  test("a topic at its depth is busy", async () => {
    const host = await startHost();
    await pubsub(host, "configure", { topic: "/orders", depth: 2 });
    await Promise.all([host.publish("/orders", "place"), host.publish("/orders", "place")]);
    expect((await failure(host.publish("/orders", "place"))).code).toBe("busy");
    await host.publish("/other", "place");
  });

  test("a second host on the folder, or a damaged database, is refused at the start", async () => {
    const data = join(tempFolder(), "data");
    const first = await startHost({ data });
    await first.publish("/orders", "place");
    expect((await failure(startHost({ data }))).message).toMatch(/in use by another host/);
    expect(await topicOf(first, "/orders")).toMatchObject({ depth: 1 });
    await first.close();
    writeFileSync(join(data, "store.db"), "not a database, by some way");
    expect((await failure(startHost({ data }))).message).toMatch(/store\.db is damaged/);
  });
});
