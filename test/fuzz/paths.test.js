import { posix } from "node:path";
import fc from "fast-check";
import { RingfenceError } from "ringfence";
import { expect, test } from "vitest";
import { covers, resolvePath, resolvePattern } from "#host/protocol/path.js";
import { fuzzing, TIMEOUT_MS } from "./settings.js";

const piece = fc.constantFrom(
  "/",
  "/",
  "/",
  "/shop",
  "/shop",
  "ping",
  "a",
  ".",
  "..",
  "*",
  "/**",
  "%2e",
  "\\",
  "\n",
  "\0",
  " ",
  "é",
  "/service/",
  "?",
);
const typed = fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join(""));
const appPath = fc.constantFrom("/", "/shop", "/shop/a");

function attempt(resolve, ...input) {
  try {
    return resolve(...input, "field");
  } catch (error) {
    expect(error).toBeInstanceOf(RingfenceError);
    expect(error.message).toMatch(/^field: \P{Cc}+$/u);
    return null;
  }
}

test("a path that is accepted has one spelling", { timeout: TIMEOUT_MS }, () => {
  let accepted = 0;
  const property = fc.property(typed, appPath, (text, app) => {
    const path = attempt(resolvePath, text, app);
    if (path === null) return;
    accepted++;
    expect(resolvePath(path, "/other")).toBe(path);
    expect(posix.resolve(path)).toBe(path);
    expect(new URL(path, "http://host").pathname).toBe(path);
  });
  fc.assert(property, fuzzing(5000));
  expect(accepted).toBeGreaterThan(100);
});

test("a pattern covers exactly the paths that begin with its segments", { timeout: TIMEOUT_MS }, () => {
  let covered = 0;
  const property = fc.property(typed, typed, appPath, (root, rest, app) => {
    const pattern = attempt(resolvePattern, `${root}/**`, app);
    const path = attempt(resolvePath, root + rest, app);
    if (pattern === null || path === null) return;
    const segments = path.split("/");
    const expected = pattern
      .split("/")
      .slice(0, -1)
      .every((segment, index) => segment === segments[index]);
    expect(covers(pattern, path)).toBe(expected);
    covered += expected ? 1 : 0;
  });
  fc.assert(property, fuzzing(5000));
  expect(covered).toBeGreaterThan(20);
});
