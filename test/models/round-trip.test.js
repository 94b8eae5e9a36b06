import { isUtf8 } from "node:buffer";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { startTyped } from "./setting.js";

const ACCEPTED = new URL("../../../shared/data/json-accept/", import.meta.url);
const SEED = 20;

const finite = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((value) => !Object.is(value, -0));
/** Any UTF-16 at all, lone surrogates included. */
const anyText = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.array(fc.nat(0xffff)).map((units) => String.fromCharCode(...units)),
  fc.string({
    unit: fc.constantFrom("a", '"', "\\", "\n", "\v", "\0", "😀", "\ud83d", "é"),
    maxLength: 3000,
    size: "max",
  }),
);

test("64-bit integers, strings and dates come back as they went", async () => {
  const { ask } = await startTyped();
  const values = fc.record({
    signed: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
    unsigned: fc.bigInt({ min: 0n, max: 2n ** 64n - 1n }),
    text: anyText,
    when: fc.date({ min: new Date("0000-01-01"), max: new Date("9999-12-31"), noInvalidDate: true }),
  });
  const survives = async ({ signed, unsigned, text, when }) => {
    const [integers, rest] = [`"signed":${signed},"unsigned":${unsigned}`, JSON.stringify({ text, when }).slice(1, -1)];
    const echoed = await ask("echo", `{${integers},${rest}}`);
    expect(echoed).toContain(`${integers},`);
    expect(echoed).toContain(rest);
  };
  await fc.assert(fc.asyncProperty(values, survives), { seed: SEED, numRuns: 400 });
  const spelled =
    '{"signed":-1.20e2,"count":-0,"single":0.1,"text":"\\ud83d\\uDE00\\/","when":"2032-02-29t23:30:00.1239-01:30"}';
  const plain = { signed: -120, count: 0, single: 0.1, text: "😀/", when: "2032-03-01T01:00:00.123Z" };
  expect(JSON.parse(await ask("echo", spelled))).toMatchObject(plain);
  expect(JSON.parse(await ask("echo", { when: "2030-01-31 09:00:00+0530" })).when).toBe("2030-01-31T03:30:00.000Z");
});

test("a number is read as the nearest float, as JavaScript reads it", async () => {
  const { ask } = await startTyped();
  const written = fc
    .tuple(fc.bigInt({ min: 1n, max: 10n ** 40n }), fc.integer({ min: -370, max: 267 }))
    .map(([digits, exponent]) => `${digits}e${exponent}`);
  const half = `${5n ** 1075n}e-1075`;
  const edges = [
    "9007199254740993",
    "9007199254740993.0000000000000000000001",
    "9007199254740995",
    "1e23",
    "1e-999",
    half,
  ];
  edges.push(half.replace("e-1075", `${"0".repeat(99)}1e-1175`), "2.2250738585072011e-308", "1.7976931348623158e308");
  const numbers = [...edges, ...fc.sample(fc.oneof(finite.map(String), written), { seed: SEED, numRuns: 20_000 })];
  numbers.push("12345678", "-3", "1e20", "1e21", "0.000001", "1e-7");
  expect((await ask("doubles", `[${numbers}]`)).slice(1, -1).split(",")).toEqual(
    numbers.map((text) => `${Number(text)}`),
  );
});

test("damaged JSON is accepted exactly when JavaScript accepts it, and nothing traps", async () => {
  const { host } = await startTyped();
  const outcome = (command, body) =>
    host.invoke("/people", command, body).then(
      () => "ok",
      ({ code }) => code,
    );
  const model = {
    text: "é😀\n",
    grid: [[1, -2]],
    double: 1.5e-7,
    when: new Date(0),
    scores: { a: 1 },
    inner: { flag: true },
  };
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('{}[]",:\\ue.-0 ')));
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 })), {
    minLength: 1,
    maxLength: 3,
  });
  const documents = fc.oneof(fc.constant(JSON.stringify(model)), fc.json());
  const seen = new Set();
  const agrees = async (document, changes) => {
    const list = [...Buffer.from(document)];
    for (const [at, removed, added] of changes) list.splice(at % (list.length + 1), removed, ...added);
    const body = Buffer.from(list);
    fc.pre(/[^ \t\r\n]/.test(`${body}`));
    const expected = isUtf8(body) && parses(`${body}`) ? "ok" : "invalid";
    seen.add(expected);
    expect(await outcome("any", body)).toBe(expected);
    expect([expected, "invalid"]).toContain(await outcome("echo", body));
  };
  await fc.assert(fc.asyncProperty(documents, edits, agrees), { seed: SEED, numRuns: 3000 });
  expect(seen.size).toBe(2);
});

test("every text of JSONTestSuite's that must be accepted keeps its value", async ({ skip }) => {
  skip(!existsSync(ACCEPTED), "the JSONTestSuite files are not there");
  const { ask } = await startTyped();
  const names = readdirSync(ACCEPTED).filter((name) => name.endsWith(".json"));
  expect(names.length).toBeGreaterThan(50);
  for (const name of names) {
    const body = readFileSync(new URL(name, ACCEPTED));
    expect.soft(JSON.parse(await ask("any", body)), name).toEqual(JSON.parse(body));
  }
});

function parses(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
