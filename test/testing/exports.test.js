import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadExports } from "ringfence/testing";
import { beforeAll, expect, test } from "vitest";
import { failure, tempFolder } from "../support/host.js";

let cart;
beforeAll(async () => {
  cart = await loadExports(new URL("guests/cart.ts", import.meta.url), { listen: "/cart", config: { vat: 20 } });
});

test("it has the guest's own functions, and none of the SDK's", () => {
  expect(Object.keys(cart)).toEqual(expect.arrayContaining(["priceOf", "total"]));
  expect(Object.keys(cart)).not.toContain("handle");
});

test("strings, arrays and numbers cross both ways", () => {
  expect([cart.total([1.5, 2]), cart.total([1.5, 2], 2), cart.total(Float64Array.of(1), 1, 3n)]).toEqual([3.5, 7, 4]);
  expect(cart.words("é 😀 ")).toEqual(["é", "😀", ""]);
  expect(cart.middle(Buffer.of(1, 2, 3, 4))).toEqual(Uint8Array.of(2, 3));
  expect(cart.negated([true, false])).toEqual([false, true]);
  expect([...new Uint8Array(cart.same(Uint8Array.of(7, 8).buffer))]).toEqual([7, 8]);
  expect([cart.orNull(null), cart.orNull("")]).toEqual([null, ""]);
  expect([cart.flip32(0), cart.flip64([0]), cart.check(1)]).toEqual([2 ** 32 - 1, 2n ** 64n - 1n, undefined]);
  expect(cart.setting()).toBe('/cart {"vat":20} 3');
});

test("arguments outlive the collections that making them sets off", () => {
  const rows = Array.from({ length: 300 }, (_, row) =>
    Array.from({ length: 50 }, (_, column) => `${row}.${column}`.repeat(9)),
  );
  for (let round = 0; round < 5; round++) expect(cart.joined(rows)).toBe(rows.map((row) => row.join(",")).join(";"));
});

test.each([
  ["words", [5], "words: argument 1: expected string, got 5"],
  ["words", [null], "expected string, got null"],
  ["words", [], "words(string) was given 0 arguments"],
  ["joined", [[["a", 1]]], "argument 1[0][1]: expected string, got 1"],
  ["check", [128], "expected i8, got 128"],
  ["flip32", [1.5], "expected u32, got 1.5"],
  ["priceOf", [{ price: 1 }], "Item cannot cross"],
  ["check", [-1], /aborted: too young \(.*sums\.ts:\d+:3\)/],
  ["charge", [], "use startGuest"],
])("%s(%j) throws", (name, values, message) => {
  expect(() => cart[name](...values)).toThrow(message);
});

test("a change to an import is seen, and a compile error has its place", async () => {
  const folder = tempFolder({
    "main.ts": 'export { n } from "./n";',
    "n.ts": "export function n(): i32 { return 1; }",
  });
  expect((await loadExports(join(folder, "main.ts"))).n()).toBe(1);
  writeFileSync(join(folder, "n.ts"), "export function n(): i32 { return two; }");
  const { code, message } = await failure(loadExports(join(folder, "main.ts")));
  expect([code, message]).toEqual(["rejected", "main.ts: it does not compile:\nn.ts:1:35: Cannot find name 'two'."]);
});
