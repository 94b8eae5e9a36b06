import fc from "fast-check";
import { expect, test } from "vitest";
import { loadCodec } from "#host/services/http/formats.js";
import { parseInSteps } from "#host/services/http/json-tree.js";
import { readXml } from "#host/services/http/xml-reader.js";
import { inTurns } from "#host/services/slices.js";

const budget = { run: (work) => work() };
const occasion = (type) => ({ exchange: { request: { header: () => type } }, request: {}, depth: 64, budget });
const read = async (format, body, type) =>
  JSON.parse(await (await loadCodec(format)).read(Buffer.from(body), occasion(type)));

test("work in turns lets the event loop run before it ends", async () => {
  let hasRun = false;
  setImmediate(() => (hasRun = true));
  function* untilOthersRun() {
    for (let step = 0; step < 1e8 && !hasRun; step++) yield;
    return hasRun;
  }
  expect(await inTurns(budget, untilOthersRun())).toBe(true);
});

test("long XML text is whole wherever the pieces fall, and comments stay out of it", async () => {
  const [typed, meant] = ["😀&lt;\r\n]é".repeat(3000), "😀<\n]é".repeat(3000)];
  for (let shift = 0; shift < 13; shift++) {
    const pad = "x".repeat(shift);
    const noise = `<!--${typed}--><?note ${typed}?>`;
    const body = `${noise}<a k="${pad}${typed}">${noise}<b>${pad}${typed}${noise}<![CDATA[${meant}]]></b></a>`;
    expect(await read("xml", body)).toEqual({ "@k": pad + meant.replaceAll("\n", " "), b: pad + meant + meant });
  }
});

test("a long XML text is kept in short pieces", async () => {
  const { text } = await readXml(Buffer.from(`<a>${"&lt;\r".repeat(100_000)}</a>`), undefined, 1, budget);
  expect(text.join("").length).toBe(200_000);
  expect(Math.max(...text.map(({ length }) => length))).toBeLessThan(16_384);
});

test("long form values are whole wherever the pieces fall", async () => {
  for (let shift = 0; shift < 13; shift++) {
    const value = "x".repeat(shift) + '😀"\0'.repeat(9000);
    expect(await read("form", `a=${encodeURIComponent(value)}&b=${value}`)).toEqual({ a: value, b: value });
    const part = `--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n${value}\r\n--b--\r\n`;
    expect(await read("form", part, "multipart/form-data; boundary=b")).toEqual({ a: value });
  }
});

test("a body that escapes would blow up is refused", async () => {
  await expect(read("form", `a=${"\x01".repeat(6_000_000)}`)).rejects.toMatchObject({ code: "too-large" });
});

test("parsing in steps agrees with JSON.parse", async () => {
  const treeOf = (value) => {
    if (value === null || typeof value !== "object") return value === null ? null : String(value);
    return Array.isArray(value) ? value.map(treeOf) : new Map(Object.entries(value).map(([k, v]) => [k, treeOf(v)]));
  };
  const values = fc.sample(fc.jsonValue({ stringUnit: "binary" }), { seed: 3, numRuns: 500 });
  const texts = values.map((value, index) => JSON.stringify(value, null, index % 3));
  const long = [`"x${"\\ud83d\\ude00".repeat(2000)}"`, `"x${"😀".repeat(20_000)}"`, `${" ".repeat(9000)}{"":""}`];
  for (const text of [...texts, ...long]) {
    expect(await inTurns(budget, parseInSteps(text))).toEqual(treeOf(JSON.parse(text)));
  }
});
