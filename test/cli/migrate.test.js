import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { cpSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { describe, expect, onTestFinished, test } from "vitest";
import { keyCost, messageCost } from "#host/store/rules.js";
import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
import { lacksNats } from "../cluster/nats.js";
import { newKey, openStore, useNats } from "../cluster/setting.js";
import {
  append,
  appendAll,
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
import { startHost, tempFolder } from "../support/host.js";
import { output, ringfence, start, startUp } from "./support.js";

const HOUR_MS = 3_600_000;
const shared = useNats();

/** A way to the server that carries nothing while this process is not running, so that no client gets far ahead of it. */
async function relayedUrl() {
  const far = { host: "127.0.0.1", port: shared.server.port, noDelay: true };
  const relay = createServer({ noDelay: true }, (near) => pipeline(near, connect(far), near, () => {}));
  await once(relay.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void relay.close());
  return `nats://127.0.0.1:${relay.address().port}`;
}

describe.skipIf(lacksNats)("ringfence migrate", () => {
  async function fill(data, work) {
    const store = new SqliteStore(data);
    await work(store);
    await store.close();
  }

  /** A filled folder, an empty cluster, and the command that joins them. */
  async function prepare(work) {
    const [data, nats] = [tempFolder(), shared.place()];
    await fill(data, work);
    const words = ["migrate", "--data", data, "--nats", nats.url, "--nats-namespace", nats.namespace];
    const migrate = async (...more) => JSON.parse(await output([...words, "--json", ...more]));
    return { data, nats, words, migrate, cluster: await openStore(nats) };
  }

  const set = (store, key, value) => store.keys.set("/sender", key, bytes(value), UNLIMITED);
  const get = async (store, key) => text(await store.keys.get("/sender", key));

  test("a cluster carries on where a lone host stopped", async () => {
    const { data, nats, words } = await prepare(() => {});
    const lone = await startHost({ data });
    const token = (await lone.invoke("/services/crypto", "encrypt", "secret")).text();
    await lone.invoke("/services/kv", "set", { key: "token", value: token });
    const id = await lone.publish("/orders", "place", "tea", { idempotencyKey: "once", headers: { size: "large" } });
    await lone.close();

    const shown = await output(words);
    expect(shown).toMatch(/^keys +1 +0 +0\nqueued messages +1 +0 +0\ndead letters +0 .*\nidempotency keys +1 /m);
    expect(shown).toContain("secret-key.json");
    const { keys } = JSON.parse(readFileSync(join(data, "secret-key.json"), "utf8"));
    expect(shown).not.toContain(keys[0]);

    const host = await startHost({ nats, secretKey: keys });
    const stored = (await host.invoke("/services/kv", "get", { key: "token" })).text();
    expect((await host.invoke("/services/crypto", "decrypt", stored)).text()).toBe("secret");
    expect(await host.publish("/orders", "place", "twin", { idempotencyKey: "once" })).toBe(id);
    const got = await new Promise((resolve) => host.listen("/orders", (each) => void resolve(each)));
    expect([got.text(), got.sender, got.headers.size]).toEqual(["tea", "/host", "large"]);
  });

  test("order, failures, dead letters, schedules, large bodies and charges all arrive", async () => {
    const large = randomBytes(3 << 20);
    const [dueAt, expiresAt] = [Date.now() + HOUR_MS, Date.now() + 2 * HOUR_MS];
    const { cluster, migrate } = await prepare(async (store) => {
      await appendAll(store, ["dead", "failing", ...numbers(300)]);
      await (await take(store)).bury(FAILURE);
      await (await take(store)).retry(FAILURE, HOUR_MS);
      await append(store, "later", { dueAt, expiresAt });
      await append(store, "urgent", { priority: 3 });
      await append(store, large, { topic: "/large" });
      await store.keys.set("/sender", "large", large, UNLIMITED);
    });
    expect(await migrate("--dry-run")).toMatchObject({ dryRun: true, keys: { moved: 1 }, messages: { moved: 304 } });
    expect(await cluster.usage("/sender")).toBe(0);
    expect(await migrate()).toMatchObject({ keys: { moved: 1 }, messages: { moved: 304 }, deadLetters: { moved: 1 } });

    expect(await handle(cluster, 1)).toEqual(["urgent"]);
    const failing = await take(cluster);
    expect(failing.message).toMatchObject({ failures: 1, error: FAILURE });
    await failing.acknowledge();
    expect(await handle(cluster, 300)).toEqual(numbers(300));
    expect((await cluster.queue.browse("/orders", "queued", PAGE, 9)).items).toMatchObject([{ dueAt, expiresAt }]);
    expect((await cluster.queue.browse("/orders", "dead", PAGE, 9)).items).toMatchObject([{ error: FAILURE }]);
    expect(large.equals((await take(cluster, "/large")).message.body)).toBe(true);
    expect(large.equals(await cluster.keys.get("/sender", "large"))).toBe(true);
    const costs = ["dead", "later", large].map((body) => messageCost(message(body)));
    expect(await cluster.usage("/sender")).toBe(
      costs[0] + costs[1] + costs[2] + keyCost("/sender", "large", large.length),
    );
  });

  test("a second run, even from a copy, undoes nothing and moves only what is new", async () => {
    const { cluster, data, migrate } = await prepare(async (store) => {
      await Promise.all([set(store, "changed", "old"), set(store, "deleted", "old"), appendAll(store, numbers(2))]);
    });
    await migrate();
    await Promise.all([set(cluster, "changed", "new"), cluster.keys.delete("/sender", "deleted"), handle(cluster, 1)]);
    const copy = tempFolder();
    cpSync(data, copy, { recursive: true });
    await fill(copy, (store) => append(store, "2"));
    expect(await migrate("--data", copy)).toMatchObject({
      keys: { moved: 0, present: 2 },
      messages: { moved: 1, present: 2 },
    });
    expect(await bodiesIn(cluster, "queued")).toEqual(["1", "2"]);
    expect((await cluster.keys.list("/sender", "", PAGE)).items).toEqual(["changed"]);
    expect(await get(cluster, "changed")).toBe("new");
  });

  test("a run that was killed is finished by the next, in order and without repeats", async () => {
    const { cluster, words, migrate } = await prepare((store) => appendAll(store, numbers(1000)));
    const first = start([...words, "--nats", await relayedUrl()]);
    await cluster.queue.watch(() => first.child.kill("SIGKILL"));
    expect((await first.ended).signal).toBe("SIGKILL");
    await migrate();
    expect(await bodiesIn(cluster, "queued")).toEqual(numbers(1000));
  });

  test("a key with another value in the cluster stops everything, until the user chooses", async () => {
    const { cluster, words, migrate } = await prepare((store) =>
      Promise.all([set(store, "a", "ours"), set(store, "b", "ours"), append(store, "0")]),
    );
    await set(cluster, "b", "theirs");
    expect(await ringfence(words)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/"b" of \/sender.*--conflicts/),
    });
    expect([await cluster.keys.get("/sender", "a"), await describeTopic(cluster)]).toEqual([undefined, undefined]);
    expect((await migrate("--conflicts", "keep")).keys).toEqual({ moved: 1, present: 0, kept: 1 });
    expect(await get(cluster, "b")).toBe("theirs");
    expect((await migrate("--conflicts", "overwrite")).keys).toEqual({ moved: 1, present: 1, kept: 0 });
    expect(await get(cluster, "b")).toBe("ours");
  });

  test("a folder that a host is using is refused", async () => {
    const { cluster, data, words } = await prepare((store) => append(store, "0"));
    const embedded = await startHost({ data });
    expect(await ringfence(words)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("in use by another host"),
    });
    await embedded.close();
    const up = await startUp([], { data });
    expect(await ringfence(words)).toMatchObject({ code: 1, stderr: expect.stringContaining(String(up.pid)) });
    expect(await describeTopic(cluster)).toBeUndefined();
  });

  test("a cluster that could not read the folder's tokens is refused", async () => {
    const { cluster, data, nats, words, migrate } = await prepare((store) => append(store, "0"));
    const lone = await startHost({ data });
    await lone.invoke("/services/crypto", "encrypt", "secret");
    await lone.close();
    const refusal = { code: 1, stderr: expect.stringMatching(/lacks a key in .*secret-key\.json/) };
    const other = newKey();
    expect(await ringfence([...words, `--secret-key=${other}`])).toMatchObject(refusal);
    // The command listens for a heartbeat for its own lease, which is five of these.
    const startWith = (secretKey) => startHost({ nats: { ...nats, leaseMs: 2000 }, secretKey });
    const stranger = await startWith(other);
    expect(await ringfence(words)).toMatchObject(refusal);
    expect(await describeTopic(cluster)).toBeUndefined();
    await stranger.close();
    const { keys } = JSON.parse(readFileSync(join(data, "secret-key.json"), "utf8"));
    await startWith([other, ...keys]);
    expect((await migrate()).notes.join()).not.toContain("secret key");
  });

  test("a missing server or database is named", async () => {
    const { data, words } = await prepare(() => {});
    expect((await ringfence(["migrate", "--data", data])).stderr).toContain("--nats");
    expect(await ringfence(words)).toMatchObject({ code: 1, stderr: expect.stringContaining("has no store.db") });
  });
});
