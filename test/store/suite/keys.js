import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { bytes, numbers, readPages, text, UNLIMITED } from "../messages.js";

export function keysSuite(fixture) {
  const set = (key, value, space = "/a") => fixture.store.keys.set(space, key, bytes(value), UNLIMITED);
  const get = async (key, space = "/a") => {
    const value = await fixture.store.keys.get(space, key);
    return value && text(value);
  };
  const increment = (key, by) => fixture.store.keys.increment("/a", key, by, UNLIMITED);
  const list = (prefix, space = "/a") => readPages((page) => fixture.store.keys.list(space, prefix, page), 3);

  test("a key is set, replaced and deleted, and an empty value is still a value", async () => {
    expect(await get("key")).toBeUndefined();
    await set("key", "one");
    await set("key", "two");
    await set("empty", "");
    await fixture.restart();
    expect([await get("key"), await get("empty")]).toEqual(["two", ""]);
    expect(await fixture.store.keys.delete("/a", "key")).toBe(true);
    expect(await fixture.store.keys.delete("/a", "key")).toBe(false);
    expect(await get("key")).toBeUndefined();
    expect(await list("")).toEqual(["empty"]);
  });

  test("a value may be any 16 MiB", async () => {
    const value = randomBytes(16 << 20);
    await fixture.store.keys.set("/a", "big", value, UNLIMITED);
    expect(value.equals(await fixture.store.keys.get("/a", "big"))).toBe(true);
  });

  test("spaces are apart, however their names and keys join up", async () => {
    const pairs = [
      ["/a", "/b.c"],
      ["/a/b", ".c"],
      ["/a", "b.c"],
      ["/a.b", "c"],
      ["/A", "b.c"],
    ];
    for (const [space, key] of pairs) await set(key, `${space} ${key}`, space);
    for (const [space, key] of pairs) expect(await get(key, space)).toBe(`${space} ${key}`);
    expect(await list("")).toEqual(["/b.c", "b.c"]);
    expect(await fixture.store.keys.delete("/b", "b.c")).toBe(false);
  });

  test("keys are listed in byte order, by a prefix that is only text", async () => {
    const keys = [
      " ",
      "%",
      "*",
      ">",
      "A",
      "_",
      "a",
      "a%",
      "a.",
      "a/1",
      "a/2",
      "b",
      "é".repeat(256),
      "\uffff",
      "\u{1f340}",
    ];
    await Promise.all(keys.toReversed().map((key) => set(key, key)));
    expect(await list("")).toEqual(keys);
    expect(await list("a")).toEqual(["a", "a%", "a.", "a/1", "a/2"]);
    for (const prefix of ["%", "*", "_", "\u{1f340}"]) expect(await list(prefix)).toEqual([prefix]);
    expect(await fixture.store.keys.list("/a", "a", { after: "a.5", limit: 2 })).toEqual({ items: ["a/1", "a/2"] });
  });

  test("increments made at once each get their own number", async () => {
    const sums = await Promise.all(numbers(100).map(() => increment("count", 1n)));
    expect(new Set(sums).size).toBe(100);
    expect(await get("count")).toBe("100");
    expect(await increment("count", -101n)).toBe(-1n);
  });

  test("a counter is exact to 64 bits, and a refused increment changes nothing", async () => {
    await set("count", "9223372036854775806");
    expect(await increment("count", 1n)).toBe(2n ** 63n - 1n);
    await expect(increment("count", 1n)).rejects.toMatchObject({ code: "invalid" });
    expect(await get("count")).toBe("9223372036854775807");
    for (const value of ["", "1.5", "0x10", " 1", "1".repeat(40)]) {
      await set("word", value);
      await expect(increment("word", 1n)).rejects.toMatchObject({ code: "invalid" });
      expect(await get("word")).toBe(value);
    }
  });
}
