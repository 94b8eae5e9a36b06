// format-1/store.db was written by the first release. It must open for ever: never write it again.

import { cpSync } from "node:fs";
import { join } from "node:path";
import Database from "libsql";
import { expect, onTestFinished, test } from "vitest";
import { unpackHeaders } from "#host/protocol/headers.js";
import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
import { dataFolders } from "./folders.js";
import { append, appendAll, bodiesIn, describeTopic, handle, numbers, take, text, UNLIMITED } from "./messages.js";

const newFolder = dataFolders();

/** A copy of the fixture, changed first by `sql` if that is given. */
function openFormat1(sql) {
  const folder = newFolder();
  cpSync(new URL("./format-1", import.meta.url), folder, { recursive: true });
  if (sql) {
    const database = new Database(join(folder, "store.db"));
    database.exec(sql);
    database.close();
  }
  const store = new SqliteStore(folder);
  onTestFinished(() => store.close());
  return store;
}

async function collect(items) {
  const all = [];
  for await (const item of items) all.push(item);
  return all;
}

test("format 1: messages", async () => {
  const store = openFormat1();
  expect(await describeTopic(store)).toMatchObject({ queued: 3, dead: 1, last: { id: "5", bodyBytes: 7 } });
  expect(await bodiesIn(store, "dead")).toEqual(["dead"]);
  expect(await handle(store, 1)).toEqual(["urgent"]);
  const { message } = await take(store);
  expect(message).toMatchObject({
    id: "3",
    sender: "/sender",
    command: "place",
    cidHigh: -2,
    cidLow: 7,
    publishedAt: 1_700_000_000_000,
    failures: 1,
    error: { code: "timeout", message: "too slow" },
  });
  expect(unpackHeaders(message.headers)).toEqual([["trace", "é"]]);
  expect(await append(store, "again", { idempotencyKey: "once" })).toBe("2");
  expect(await append(store, "new")).toBe("6");
  expect(await bodiesIn(store, "queued")).toEqual(["failed once", "new", "delayed"]);
});

test("format 1: keys and usage", async () => {
  const store = openFormat1();
  expect([await store.usage("/sender"), await store.usage("/sender/child")]).toEqual([890, 148]);
  expect([...(await store.keys.get("/sender", "naïve"))]).toEqual([0, 255]);
  expect(await store.keys.increment("/sender/child", "count", 1n, UNLIMITED)).toBe(42n);
});

test("an idempotency key is forgotten after a day, and not before", async () => {
  const hoursOld = (hours) => openFormat1(`UPDATE receipts SET stored_at = ${Date.now() - hours * 3_600_000}`);
  expect(await append(hoursOld(23.9), "again", { idempotencyKey: "once" })).toBe("2");
  expect(await append(hoursOld(24.1), "again", { idempotencyKey: "once" })).toBe("6");
});

test("an export has every key and undelivered message, with its state and owners", async () => {
  const store = openFormat1();
  await appendAll(store, numbers(600), { topic: "/bulk" });
  await Promise.all(numbers(600).map((key) => store.keys.set("/z", key, new Uint8Array(1), UNLIMITED)));

  const messages = await collect(store.exportMessages());
  expect(messages.map(({ body }) => text(body))).toEqual(["dead", "failed once", "urgent", "delayed", ...numbers(600)]);
  expect(messages[0]).toMatchObject({ topic: "/orders", state: "dead", owners: ["/sender"], failures: 1 });
  expect(messages[2]).toMatchObject({ state: "queued", priority: 9, expiresAt: Date.UTC(2200, 0) });

  const keys = await collect(store.exportKeys());
  expect(keys.map(({ key }) => key)).toEqual(["naïve", "count", ...numbers(600).sort()]);
  expect(keys[1]).toMatchObject({ space: "/sender/child", owners: ["/sender/child", "/sender"] });
  expect(text(keys[1].value)).toBe("41");
});
