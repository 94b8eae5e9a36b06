import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { inTurn } from "#host/services/storage-account.js";
import { failure, startHost, tempFolder } from "../support/host.js";
import { clerkAt, spawnClerk } from "./clerk.js";

const KV = "/services/kv";
const key = { key: "note" };

test("host code sets, gets, counts, lists and deletes with JSON bodies", async () => {
  const data = join(tempFolder(), "data");
  const host = await startHost({ data });
  const kv = (command, body) => host.invoke(KV, command, body);
  expect((await kv("get", key)).hasBody).toBe(false);
  expect(existsSync(data)).toBe(false);
  await kv("set", { key: "note", value: "" });
  expect((await kv("get", key)).hasBody).toBe(true);
  await kv("set", { key: "cart", value: { items: [1] } });
  expect((await kv("get", { key: "cart" })).json()).toEqual({ items: [1] });
  await kv("set", { key: "count", value: 40 });
  expect((await kv("increment", { key: "count" })).json()).toBe(41);
  expect((await kv("increment", { key: "count", by: "-50" })).json()).toBe(-9);
  expect((await kv("list", { limit: 2 })).json()).toEqual({ keys: ["cart", "count"], next: "count" });
  expect((await kv("list", { after: "count" })).json()).toEqual({ keys: ["note"], next: null });
  expect([(await kv("delete", key)).json(), (await kv("delete", key)).json()]).toEqual([true, false]);
});

test.each([
  ["get", "note", /body: expected JSON/],
  ["get", {}, /key: is required/],
  ["get", { key: "" }, /key: is required/],
  ["get", { key: 5 }, /key: expected a string/],
  ["get", { kye: "a" }, /unknown key "kye"/],
  ["get", { key: "a\u0000b" }, /key: .*control characters/],
  ["get", { key: "\ud800" }, /key: use at most/],
  ["set", { key: "é".repeat(257), value: "" }, /key: use at most 512 bytes/],
  ["set", { key: "a" }, /value: is required/],
  ["increment", { key: "a", by: 0.5 }, /by: expected a whole number/],
  ["increment", { key: "a", by: 2 ** 60 }, /by: .*as a string/],
  ["increment", { key: "a", by: "9999999999999999999" }, /past 64 bits/],
  ["delete", { service: "/a" }, /key: is required/],
  ["delete", { key: "a", prefix: "" }, /a key or a prefix, not both/],
  ["delete", { founder: "/a", prefix: "" }, /service: is required/],
  ["delete", { service: "/a/**", prefix: "" }, /service: .* is not a path/],
  ["list", { service: "/a:/a/b" }, /service: .* is not a path/],
  ["set", { service: "/a", key: "a", value: "" }, /unknown key "service"/],
  ["list", { limit: 0 }, /limit: expected a whole number from 1 to 1000/],
])("%s refuses %j", async (command, body, words) => {
  const error = await failure((await startHost()).invoke(KV, command, body));
  expect(error).toMatchObject({ code: "invalid", message: expect.stringMatching(words) });
});

test("a guest keeps bytes, 64-bit counters and pages of keys", async () => {
  const host = await startHost();
  const clerk = await spawnClerk(host, "/clerk");
  const value = Uint8Array.of(0, 255, 128);
  for (const name of ["a/1", 'a/"2\\', "a/é", "a/\u{1f340}", "a/3", "b"]) await clerk("set", value, { key: name });
  const reply = await host.invoke("/clerk", "get", "", { headers: { key: 'a/"2\\' } });
  expect([...reply.bytes()]).toEqual([...value]);
  expect(await clerk("list", "a/")).toBe('a/"2\\ a/1 | a/3 a/é | a/\u{1f340}');
  expect(await clerk("list", "z")).toBe("");
  expect(await clerk("increment", "9007199254740993", key)).toBe("9007199254740993");
  expect(await clerk("increment", "0", key)).toBe("9007199254740993");
  expect(await clerk("increment", "1", { key: "b" })).toMatch(/^invalid: .*does not hold a whole number/);
  expect([await clerk("remove", "", key), await clerk("remove", "", key)]).toEqual(["true", "false"]);
});

test("keys are private, and need the contact", async () => {
  const host = await startHost();
  const [owner, other] = [await spawnClerk(host, "/a"), await spawnClerk(host, "/a/b")];
  await owner("set", "secret", key);
  expect((await host.invoke("/a/b", "get", "", { headers: key })).hasBody).toBe(false);
  expect(await other("list")).toBe("");
  expect(await other("remove", "", key)).toBe("false");
  expect((await host.invoke(KV, "get", key)).hasBody).toBe(false);
  const stranger = await spawnClerk(host, "/stranger", { contacts: [] });
  expect(await stranger("get", "", key)).toMatch(/^denied/);
  expect(await stranger("list")).toBe("denied");
});

test("the host reads and deletes the keys of a retired service, and no guest may", async () => {
  const host = await startHost();
  const kv = async (command, body) => (await host.invoke(KV, command, body)).json();
  const spec = { contacts: [KV, "/services/wasm"], limits: { storageMb: 0.05 } };
  const shop = await spawnClerk(host, "/shop", spec);
  await clerkAt(host, await shop("spawn", "/shop/cart"))("set", "1".padEnd(6000), key);
  await Promise.all(Array.from({ length: 300 }, (_, index) => shop("set", "2", { key: `old/${index}` })));
  await shop("set", "3", key);
  await kv("increment", key);
  const child = { service: "/shop/cart", founder: "/shop" };
  const forbidden = { get: { ...child, ...key }, list: child, delete: { prefix: "" } };
  for (const [as, body] of Object.entries(forbidden))
    expect(await shop("invoke", body, { to: KV, as })).toMatch(/^denied/);
  await host.stop("/shop");

  expect(await kv("get", { service: "/shop", ...key })).toBe(3);
  expect(await kv("delete", { service: "/shop", prefix: "old/" })).toBe(300);
  expect((await kv("list", { service: "/shop" })).keys).toEqual(["note"]);
  expect(await kv("delete", { service: "/shop", ...key })).toBe(true);
  expect(await kv("delete", { ...child, prefix: "" })).toBe(1);
  expect(await kv("get", key)).toBe(1);
  expect(await (await spawnClerk(host, "/shop", spec))("set", "x".repeat(52_000), key)).toBe("");
});

test("keys survive a trap, a reload and a restart", async () => {
  const data = join(tempFolder(), "data");
  const host = await startHost({ data });
  const clerk = await spawnClerk(host, "/clerk");
  expect((await failure(clerk("set and trap", "kept"))).code).toBe("trapped");
  expect(await clerk("get", "", key)).toBe("kept");
  await host.invoke("/services/wasm", "reload", { path: "/clerk" });
  expect(await clerk("get", "", key)).toBe("kept");
  await host.close();
  expect(await (await spawnClerk(await startHost({ data }), "/clerk"))("get", "", key)).toBe("kept");
});

test("replicas on several workers never lose an increment", async () => {
  const clerk = await spawnClerk(await startHost({ workers: 2 }), "/clerk", { replicas: 8 });
  const sums = await Promise.all(Array.from({ length: 400 }, () => clerk("increment", "1", key)));
  expect(sums.map(Number).sort((a, b) => a - b)).toEqual(sums.map((_, index) => index + 1));
});

test("a flood of writes waits its turn, and none is lost", async () => {
  const clerk = await spawnClerk(await startHost(), "/clerk");
  await clerk("flood", "3000");
  expect(await clerk("get", "", { key: "flood" })).toBe("3000");
});

test("past the bound on waiting requests comes busy, for that guest alone", async () => {
  const hog = { trusted: false };
  hog.founder = hog;
  const weight = { requestBytes: 8 << 20, answerBytes: 0 };
  const started = [];
  const ask = (requester) => inTurn(requester, weight, () => new Promise((resolve) => started.push(resolve)));
  const asked = Array.from({ length: 9 }, () => ask(hog));
  expect(started).toHaveLength(1);
  expect(() => ask({ trusted: false, founder: hog })).toThrow(/waiting for the disk/);
  ask({ trusted: false, founder: {} });
  expect(started).toHaveLength(2);
  started[0]();
  await asked[0];
  expect(started).toHaveLength(3);
  expect(() => ask(hog)).not.toThrow();
});

test("storageMb covers keys and published messages together", async () => {
  const host = await startHost();
  const clerk = await spawnClerk(host, "/clerk", { limits: { storageMb: 0.01 } });
  const large = "1".padEnd(6000);
  await clerk("set", large, key);
  expect(await clerk("publish", large, { to: "/witness" })).toMatch(/^busy: \/clerk holds .*limits\.storageMb/);
  await clerk("remove", "", key);
  expect(await clerk("publish", large, { to: "/witness" })).toBe("1");
  expect(await clerk("set", large, key)).toMatch(/^busy/);
  host.listen("/witness", () => {});
  await expect.poll(() => clerk("set", large, key)).toBe("");
});

test("spawning gives a guest no more storage, and no way into a stopped service's keys", async () => {
  const host = await startHost();
  await (await spawnClerk(host, "/shop/cart"))("set", "secret", key);
  await host.stop("/shop/cart");
  const shop = await spawnClerk(host, "/shop", { contacts: [KV, "/services/wasm"], limits: { storageMb: 0.01 } });
  const [cart, other] = [
    clerkAt(host, await shop("spawn", "/shop/cart")),
    clerkAt(host, await shop("spawn", "/shop/b")),
  ];
  expect(await cart("list")).toBe("");
  await cart("set", "x".repeat(6000), key);
  await shop("stop", "/shop/cart");
  expect(await other("set", "x".repeat(6000), key)).toMatch(/^busy: \/shop holds/);
  await shop("spawn", "/shop/cart");
  expect(await cart("list")).toBe("note");
  await host.stop("/shop");
  expect(await (await spawnClerk(host, "/shop/cart"))("get", "", key)).toBe("secret");
});
