// A commit that only appends leaves the counts unwritten. Nothing may be able to tell.

import { join } from "node:path";
import Database from "libsql";
import { expect, onTestFinished, test } from "vitest";
import { messageCost, topicAllowance } from "#host/store/rules.js";
import { Engine } from "#host/store/sqlite/engine.js";
import { Run } from "#host/store/sqlite/run.js";
import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
import { dataFolders } from "./folders.js";
import { append, appendAll, BOUNDS, describeTopic, handle, message, numbers, PAGE, text } from "./messages.js";

const newFolder = dataFolders();
const COST = messageCost(message("0"));
const paidBy = (...owners) => ({ ...BOUNDS, quotas: owners.map((owner) => ({ owner, bytes: 100_000 })) });

function open(folder) {
  const store = new SqliteStore(folder);
  onTestFinished(() => store.close());
  return store;
}

test("counts, charges, last messages and ids are the same after opening again", async () => {
  const folder = newFolder();
  const first = open(folder);
  for (const topic of ["/a", "/b"]) await append(first, "0", { topic }, paidBy("/p"));
  await handle(first, 1, "/b");
  await append(first, "1", { topic: "/a" }, paidBy("/p/child", "/p"));
  await append(first, "2", { topic: "/b" }, paidBy("/q"));
  await append(first, "3", { topic: "/a" }, paidBy("/p"));
  const describe = async (store) => {
    const backlogs = [];
    await store.queue.watch((topic) => backlogs.push(topic));
    const { items } = await store.queue.topics("/**", PAGE);
    const topics = items.map(({ queued, last }) => [queued, last.id, text(last.body)]);
    const usage = await Promise.all(["/p", "/p/child", "/q"].map((owner) => store.usage(owner)));
    return { backlogs: backlogs.sort().join(), topics: topics.join(" "), usage };
  };
  const expected = { backlogs: "/a,/b", topics: "3,5,3 1,4,2", usage: [3 * COST, COST, COST] };
  expect(await describe(first)).toEqual(expected);
  await first.close();

  const second = open(folder);
  expect(await describe(second)).toEqual(expected);
  await expect(append(second, "", { topic: "/a" }, { ...BOUNDS, depth: 3 })).rejects.toMatchObject({ code: "busy" });
  await handle(second, 3, "/a");
  await second.close();

  const third = open(folder);
  expect(await describe(third)).toEqual({ backlogs: "/b", topics: "0,5,3 1,4,2", usage: [0, 0, COST] });
  expect(await append(third, "new")).toBe("6");
});

test("a topic whose messages are not yet counted on disk does not pass for an empty one", async () => {
  const store = open(newFolder());
  const bounds = paidBy("/p");
  const topics = numbers(topicAllowance(bounds.quotas[0])).map((n) => `/t${n}`);
  await Promise.all(topics.map((topic) => append(store, "", { topic }, bounds)));
  await handle(store, 1, "/t0");
  await append(store, "kept", { topic: "/t0" }, bounds);
  await expect(append(store, "", { topic: "/new" }, bounds)).rejects.toMatchObject({ code: "busy" });
  expect(await handle(store, 1, "/t0")).toEqual(["kept"]);
  await append(store, "new", { topic: "/new" }, bounds);
  expect(await describeTopic(store, "/t0")).toBeUndefined();
  expect(await describeTopic(store, "/new")).toMatchObject({ queued: 1 });
});

test("a transaction that fails takes back its own changes to the counts, and no others", () => {
  const engine = new Engine(join(newFolder(), "store.db"));
  const appending = (topic) => {
    const run = new Run(message("0", { topic }), BOUNDS);
    run.add(message("0", { topic }));
    return ["append", run.pack()];
  };
  engine.commit([appending("/a")]);
  engine.commit([appending("/a")]);
  // The last one throws, so the others are rolled back, and then run again one by one.
  const outcomes = engine.commit([appending("/a"), appending("/b"), ["append", null]]);
  expect(outcomes.map(([fault]) => fault?.code)).toEqual([undefined, undefined, "failed"]);
  const [[, { items }], [, usage]] = engine.commit([
    ["topics", "/**", PAGE],
    ["usage", "/sender"],
  ]);
  expect([items.map(({ queued }) => queued), usage]).toEqual([[3, 1], 4 * COST]);
});

test("the tables fall only so far behind", async () => {
  const folder = newFolder();
  const store = open(folder);
  for (let round = 0; round < 10; round++) await appendAll(store, numbers(1000));
  await store.close();
  const [written] = new Database(join(folder, "store.db")).prepare("SELECT queued FROM topics").raw().get([]);
  expect(written).toBeGreaterThan(10_000 - 4096);
  expect(written).toBeLessThan(10_000);
});
