import { expect, test } from "vitest";
import { append, appendAll, numbers, take, text, UNLIMITED } from "../messages.js";

/** For a store that several hosts may have open at once. */
export function sharingSuite(fixture) {
  test("one host hears of what another appends", async () => {
    const heard = new Set();
    await (await fixture.open()).queue.watch((topic) => heard.add(topic));
    await append(fixture.store, "0");
    await expect.poll(() => heard.has("/orders")).toBe(true);
  });

  test("hosts that take from one topic handle each message once, in order", async () => {
    await appendAll(fixture.store, numbers(100));
    const handled = [];
    const drain = async (store) => {
      for (let lease = await take(store); lease; lease = await take(store)) {
        handled.push(text(lease.message.body));
        await lease.acknowledge();
      }
    };
    await Promise.all([fixture.store, await fixture.open(), await fixture.open()].map(drain));
    expect(handled).toEqual(numbers(100));
  });

  test("a lease holds against other hosts, and passes on when its host closes", async () => {
    const other = await fixture.open();
    const [id] = await appendAll(fixture.store, numbers(2));
    await take(fixture.store);
    expect(await other.queue.take("/orders", AbortSignal.timeout(200))).toBeUndefined();
    await fixture.store.close();
    expect((await take(other)).message).toMatchObject({ id, failures: 0 });
  });

  test("increments from several hosts all count", async () => {
    const stores = [fixture.store, await fixture.open(), await fixture.open()];
    const sums = await Promise.all(numbers(90).map((n) => stores[n % 3].keys.increment("/a", "count", 1n, UNLIMITED)));
    expect(new Set(sums).size).toBe(90);
  });
}
