// `publish` and `/services/kv` as hosts of one cluster see them.

import { describe, expect, test } from "vitest";
import { numbers } from "../store/messages.js";
import { startHost, tempFolder } from "../support/host.js";
import { lacksNats } from "./nats.js";
import { joinHost, useNats } from "./setting.js";

const nats = useNats();

describe.skipIf(lacksNats)("hosts that share a store", () => {
  test("a backlog waits for its service without using attempts, then arrives in order, one at a time", async () => {
    const [publisher, ...others] = await nats.cluster("a", "b", "c");
    await Promise.all(numbers(100).map((body) => publisher.publish("/orders", "place", body)));
    await publisher.close();
    const seen = [];
    for (const host of others) {
      host.listen("/orders", async (message) => {
        seen.push(`${message.text()} attempt ${message.headers["ringfence-attempt"]}`);
        await new Promise(setImmediate);
        seen.push("done");
      });
    }
    await expect.poll(() => seen.length).toBe(200);
    expect(seen).toEqual(numbers(100).flatMap((body) => [`${body} attempt 1`, "done"]));
  });

  test("a dead letter is seen and retried from another host", async () => {
    const [worker, operator] = await nats.cluster("a", "b");
    const pubsub = async (host, command, body) =>
      (await host.invoke("/services/pubsub", command, { topic: "/orders", ...body })).json();
    for (const host of [worker, operator]) await pubsub(host, "configure", { attempts: 2, delayMs: 1 });
    const attempts = [];
    worker.listen("/orders", ({ headers }) => {
      if (attempts.push(headers["ringfence-attempt"]) <= 2) throw new Error("out of tea");
    });
    const id = await operator.publish("/orders", "place", "tea");
    await expect.poll(() => pubsub(operator, "topics")).toMatchObject({ topics: [{ depth: 0, dead: 1 }] });
    expect((await pubsub(operator, "browse", { state: "dead" })).messages).toMatchObject([
      { id, body: "tea", attempts: 2 },
    ]);
    expect(await pubsub(operator, "retry", { id })).toEqual({ retried: 1 });
    await expect.poll(() => attempts).toEqual(["1", "2", "1"]);
  });

  test("they count on one key", async () => {
    const hosts = await nats.cluster("a", "b");
    await Promise.all(numbers(60).map((n) => hosts[n % 2].invoke("/services/kv", "increment", { key: "visits" })));
    expect((await hosts[0].invoke("/services/kv", "get", { key: "visits" })).text()).toBe("60");
  });

  test("a host says that its SQLite store is not being read", async () => {
    const data = tempFolder();
    const lone = await startHost({ data });
    await lone.publish("/orders", "place", "tea");
    await lone.close();
    expect(JSON.stringify((await joinHost(nats.place(), { data })).logged)).toContain("ringfence migrate");
  });
});
