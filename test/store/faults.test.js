import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
import { Random, seeds } from "../fuzz/settings.js";
import { dataFolders } from "./folders.js";
import {
  append,
  appendAll,
  bodiesIn,
  bytes,
  FAILURE,
  handle,
  numbers,
  PAGE,
  take,
  text,
  UNLIMITED,
} from "./messages.js";

const newFolder = dataFolders();
const failed = (words) => ({ name: "RingfenceError", code: "failed", message: expect.stringMatching(words) });

function open(folder) {
  const store = new SqliteStore(folder);
  onTestFinished(() => store.close());
  return store;
}

/** A closed store with three messages and a key, whose file `change` may rewrite. */
async function tamperedFolder(change) {
  const folder = newFolder();
  const store = open(folder);
  await appendAll(store, ["first message", "second message", "third message"], { publishedAt: 1 });
  await store.keys.set("/sender", "key", bytes("a stored value"), UNLIMITED);
  await store.close();
  const file = join(folder, "store.db");
  const content = readFileSync(file);
  writeFileSync(file, change(content) ?? content);
  return { folder, file };
}

test("reading creates nothing, and the first write makes a private folder", async () => {
  const folder = join(newFolder(), "deep", "data");
  const store = open(folder);
  await store.queue.watch(() => {});
  const reads = [take(store), store.keys.get("/a", "key"), store.keys.delete("/a", "key"), store.usage("/a")];
  expect(await Promise.all(reads)).toEqual([undefined, undefined, false, 0]);
  expect(await store.queue.topics("/**", PAGE)).toEqual({ items: [] });
  expect(await store.queue.purge("/orders", "queued")).toBe(0);
  expect(existsSync(folder)).toBe(false);
  await append(store, "0");
  const paths = [folder, ...readdirSync(folder).map((name) => join(folder, name))];
  expect(paths.map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600, 0o600]);
});

test("a second store on a folder is refused until the first closes", async () => {
  const folder = newFolder();
  const [first, second] = [open(folder), open(folder)];
  await append(first, "0");
  await expect(append(second, "no")).rejects.toMatchObject(failed(/in use by another host/));
  await expect(second.queue.watch(() => {})).rejects.toMatchObject(failed(/in use by another host/));
  await append(first, "1");
  await first.close();
  await expect.poll(() => bodiesIn(second, "queued")).toEqual(numbers(2));
});

test.each([
  ["of a newer format", (content) => void content.writeUInt32BE(2, 60), /is in format 2.*upgrade Ringfence/],
  ["of another program", (content) => void content.writeUInt32BE(1, 68), /not a Ringfence store/],
  ["with a ruined header", (content) => content.fill(7, 0, 100), /store\.db is damaged.*backup/],
  ["that was cut short", (content) => content.subarray(0, 10_000), /store\.db is damaged/],
  ["with ruined pages", (content) => content.fill(7, 4096), /store\.db is damaged/],
])("a database %s is refused and left as it is", async (_, change, words) => {
  const { folder, file } = await tamperedFolder(change);
  const before = readFileSync(file);
  const store = open(folder);
  await expect(store.queue.watch(() => {})).rejects.toMatchObject(failed(words));
  await expect(append(store, "more")).rejects.toMatchObject(failed(words));
  await store.close();
  expect(readFileSync(file).equals(before)).toBe(true);
});

test("a log whose database is gone is not thrown away", async () => {
  const folder = newFolder();
  mkdirSync(folder);
  writeFileSync(join(folder, "store.db-wal"), "the only copy");
  await expect(append(open(folder), "0")).rejects.toMatchObject(failed(/is damaged/));
  expect(readFileSync(join(folder, "store.db-wal"), "utf8")).toBe("the only copy");
});

test("a data folder that is a file is named in the error", async () => {
  const folder = newFolder();
  writeFileSync(folder, "");
  await expect(append(open(folder), "0")).rejects.toMatchObject(failed(/cannot use .*store\.db.*is a folder/));
});

test("a message or value with a flipped bit is never handed out", async () => {
  const { folder } = await tamperedFolder((content) => {
    for (const words of ["second message", "a stored value"]) content[content.indexOf(words)] ^= 1;
  });
  const store = open(folder);
  expect(await handle(store, 2)).toEqual(["first message", "third message"]);
  const { items } = await store.queue.browse("/orders", "dead", PAGE, 100);
  expect(items).toMatchObject([{ id: "2", error: { message: expect.stringContaining("checksum") } }]);
  await expect(store.keys.get("/sender", "key")).rejects.toMatchObject(failed(/"key" of \/sender fails its checksum/));
  await store.keys.set("/sender", "key", bytes("new"), UNLIMITED);
  expect(text(await store.keys.get("/sender", "key"))).toBe("new");
});

test("damage to the record of a failure does not keep its message from delivery", async () => {
  const folder = newFolder();
  const first = open(folder);
  await append(first, "sound");
  await (await take(first)).retry(FAILURE, 0);
  await first.close();
  const file = join(folder, "store.db");
  const content = readFileSync(file);
  content[content.indexOf('{"code"')] ^= 1;
  writeFileSync(file, content);
  const { message } = await take(open(folder));
  expect([text(message.body), message.error.message]).toEqual(["sound", expect.stringContaining("damaged")]);
});

test("random damage gives the right data or an error, and never ends the process", async () => {
  const original = readFileSync((await tamperedFolder(() => {})).file);
  const used = [...original.keys()].filter((offset) => original[offset] !== 0);
  for (const seed of seeds(25)) {
    const random = new Random(seed);
    const content = Buffer.from(original);
    // Every other run spares the schema, most of whose damage is refused at once.
    const offsets = seed % 2 ? used : used.filter((offset) => offset >= 4096);
    for (let count = 0; count < 4; count++) content[random.pick(offsets)] = random.u32();
    const folder = newFolder();
    mkdirSync(folder);
    writeFileSync(join(folder, "store.db"), content);
    const store = new SqliteStore(folder);
    const [lease, value, ...rest] = await Promise.allSettled([
      store.queue.take("/orders", AbortSignal.timeout(2000)),
      store.keys.get("/sender", "key"),
      store.queue.topics("/**", PAGE),
      store.queue.browse("/orders", "queued", PAGE, 100),
      store.keys.list("/sender", "", PAGE),
      store.queue.purge("/orders", "queued"),
      append(store, "fourth message"),
    ]);
    await store.close();
    for (const { reason } of [lease, value, ...rest]) if (reason) expect(reason.name, `${seed}`).toBe("RingfenceError");
    if (lease.value) expect(text(lease.value.message.body), `${seed}`).toMatch(/^(first|second|third|fourth) message$/);
    if (value.value) expect(text(value.value), `${seed}`).toBe("a stored value");
  }
});

test("a full disk refuses writes, loses nothing and repeats nothing", async () => {
  const folder = newFolder();
  const script = fileURLToPath(new URL("./fill-disk.js", import.meta.url));
  const output = execFileSync("sh", ["-c", 'ulimit -f 2048 && exec "$@"', "sh", process.execPath, script, folder]);
  const { stored, refusal, queued, handled, takeRefusal } = JSON.parse(output);
  expect(refusal).toEqual({ code: "failed", message: expect.stringMatching(/the disk that holds .* is full/) });
  expect(queued).toBe(stored.length);
  expect(takeRefusal).toMatch(/is full/);
  expect(handled).toEqual(stored.slice(0, handled.length));

  const store = open(folder);
  const left = (await bodiesIn(store, "queued")).map((body) => body.trim());
  expect(left).toEqual(stored.slice(-left.length));
  expect(handled.length + left.length).toBeGreaterThanOrEqual(stored.length);
  await append(store, "room again");
});

test("an owner's oldest idempotency keys make way past its allowance", async () => {
  const store = open(newFolder());
  const bounds = { quotas: [{ owner: "/sender", bytes: 100_000 }], depth: 1000 };
  const publish = (key) => append(store, "", { idempotencyKey: key }, bounds);
  const other = await append(
    store,
    "",
    { idempotencyKey: "0", sender: "/b" },
    { ...bounds, quotas: [{ owner: "/b", bytes: 999 }] },
  );
  const ids = [];
  for (const keys of [numbers(1001).slice(0, 500), numbers(1001).slice(500)]) {
    ids.push(...(await Promise.all(keys.map(publish))));
    await store.queue.purge("/orders", "queued");
  }
  expect(await publish("1")).toBe(ids[1]);
  expect(ids).not.toContain(await publish("0"));
  expect(await append(store, "", { idempotencyKey: "0", sender: "/b" })).toBe(other);
});
