import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";

const HOST = fileURLToPath(new URL("../host", import.meta.url));

// From the top down. A part imports only from rows below its own.
const LAYERS = [
  ["cli", "editor-types"],
  ["testing"],
  ["index"],
  ["host"],
  ["embedding"],
  ["admin", "cluster"],
  ["openapi"],
  ["services"],
  ["broker", "worker"],
  ["admission"],
  ["routing"],
  ["ring", "store", "manifest"],
  ["protocol"],
];

const partOf = (file) =>
  relative(HOST, file)
    .split(sep)[0]
    .replace(/\.[jt]s$/, "");
const rowOf = (part) => LAYERS.findIndex((row) => row.includes(part));

function imports() {
  const files = readdirSync(HOST, { recursive: true }).filter((name) => name.endsWith(".ts"));
  return files.flatMap((name) => {
    const file = join(HOST, name);
    const specifiers = readFileSync(file, "utf8").matchAll(/(?:from |import ?\(?)"(\.[^"]+)"/g);
    return [...specifiers].map(([, specifier]) => ({
      name,
      from: partOf(file),
      to: partOf(join(dirname(file), specifier)),
    }));
  });
}

test("every part of the host has a layer", () => {
  expect(readdirSync(HOST).filter((name) => rowOf(partOf(join(HOST, name))) < 0)).toEqual([]);
});

test("imports point down only", () => {
  const crossing = imports().filter(({ from, to }) => from !== to);
  expect(crossing.length).toBeGreaterThan(100);
  expect(crossing.filter(({ from, to }) => rowOf(to) <= rowOf(from)).map(({ name, to }) => `${name} -> ${to}`)).toEqual(
    [],
  );
});
