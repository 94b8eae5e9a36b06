import { existsSync, readdirSync, readFileSync } from "node:fs";
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { JsonChecker } from "#host/services/http/json-checker.js";
import { send, serve } from "./setting.js";

const ACCEPTED = new URL("../../../../shared/data/json-accept/", import.meta.url);
const TEXT = '{"name":"Zoë €","id":12345678901234567890}';

test("every text that JSON parsers must accept passes through a channel, and the guest can parse it", async ({
  skip,
}) => {
  if (!existsSync(ACCEPTED)) skip("the JSONTestSuite files are not here");
  const host = await serve([{ route: "/echo" }, { route: "/reparse", invoke: "reparse" }]);
  const names = readdirSync(ACCEPTED);
  expect(names.length).toBeGreaterThan(90);
  for (const name of names) {
    const body = readFileSync(new URL(name, ACCEPTED));
    const { status, headers, bytes } = await send(host, "/echo", { body });
    expect([status, headers["content-type"], bytes], name).toEqual([200, "application/json", body]);
    expect.soft((await send(host, "/reparse", { body })).json(), name).toEqual(JSON.parse(body));
  }
});

test("the checker agrees with JSON.parse, wherever its input is cut", () => {
  const pieces = [...'{}[],:"\\ \n\t\0-+.019eEuAgé/', "true", "null", "fals", '"a"', '"a":', "\\u00e9"];
  const noise = fc.array(fc.constantFrom(...pieces), { maxLength: 7 }).map((all) => all.join(""));
  const damaged = fc
    .tuple(fc.json(), fc.nat(), fc.nat(1), fc.constantFrom("", ...pieces))
    .map(([json, at, cut, piece]) => json.slice(0, at % json.length) + piece + json.slice((at % json.length) + cut));
  const parses = (text) => {
    try {
      JSON.parse(text);
      return true;
    } catch {
      return false;
    }
  };
  const agrees = (text, cut) => {
    const bytes = Buffer.from(text);
    const checker = new JsonChecker(1000);
    checker.read(bytes, cut % (bytes.length + 1));
    checker.read(bytes, bytes.length);
    return checker.isWhole === parses(bytes.toString());
  };
  fc.assert(fc.property(fc.oneof(noise, damaged), fc.nat(), agrees), { seed: 5, numRuns: 30_000 });
});

test("the format decides the parsing, whatever the type, charset, coding or chunking", async () => {
  const host = await serve({ route: "/echo" });
  const utf16 = Buffer.from(`\ufeff${TEXT}`, "utf16le");
  const cases = {
    "form type": [TEXT, { "content-type": "application/x-www-form-urlencoded" }],
    "byte-order mark": [`\ufeff${TEXT}`, { "content-type": "text/plain; charset=latin1" }],
    "UTF-16LE": [utf16],
    "UTF-16BE": [Buffer.from(utf16).swap16()],
    "UTF-16 with no mark": [utf16.subarray(2), { "content-type": "application/json; charset=utf-16" }],
    "Windows-1252": [
      Buffer.from(TEXT.replace("€", "\x80"), "latin1"),
      { "content-type": 'a/b; Charset="Windows-1252"' },
    ],
    gzip: [gzipSync(TEXT), { "content-encoding": "GZIP" }],
    deflate: [deflateSync(TEXT), { "content-encoding": "deflate" }],
    "bare deflate": [deflateRawSync(TEXT), { "content-encoding": "deflate" }],
    brotli: [brotliCompressSync(utf16), { "content-encoding": "br" }],
    chunks: [[...Buffer.from(TEXT)].map((byte) => Buffer.of(byte))],
  };
  for (const [name, [body, headers]] of Object.entries(cases)) {
    expect((await send(host, "/echo", { body, headers })).text, name).toBe(TEXT);
  }
  expect((await send(host, "/echo", { method: "GET", body: TEXT })).json().payload).toBe(TEXT);
  const large = JSON.stringify(Array.from({ length: 100_000 }, (_, index) => `é${index}`));
  const { text, headers } = await send(host, "/echo", { body: large });
  expect([text === large, headers["content-type"]]).toEqual([true, "application/json"]);
});

test("a body that is not what it should be gets 400, with the cause", async () => {
  const host = await serve({ route: "/echo" });
  const cases = [
    ['{"a":1,}', {}, "goes wrong at byte 7"],
    ['{"a":', {}, "ends too soon"],
    ["a=1", { "content-type": "application/x-www-form-urlencoded" }, 'a form needs format: "form"'],
    [Buffer.from('"\xe9"', "latin1"), {}, "not valid utf-8"],
    ["1", { "content-type": "a/b; charset=klingon" }, 'charset "klingon" is not known'],
    ["1", { "content-encoding": "gzip" }, "not the gzip"],
    [gzipSync(TEXT).subarray(0, 20), { "content-encoding": "gzip" }, "not the gzip"],
    ["1", { "content-encoding": "zip" }, "use gzip, deflate or br"],
    ["[".repeat(65) + "]".repeat(65), {}, "more than 64 deep"],
    ['{"a":'.repeat(500_000), {}, "more than 64 deep"],
  ];
  for (const [body, headers, cause] of cases) {
    const response = await send(host, "/echo", { body, headers });
    expect([response.status, response.json().message]).toEqual([400, expect.stringContaining(cause)]);
  }
  expect((await send(host, "/echo", { body: "[".repeat(64) + "]".repeat(64) })).status).toBe(200);
});

async function multipart(fields) {
  const form = new FormData();
  for (const field of fields) form.append(...field);
  const encoded = new Response(form);
  return { body: Buffer.from(await encoded.arrayBuffer()), headers: Object.fromEntries(encoded.headers) };
}

test.each(["form", "raw"])("a guest reads forms on a %s channel", async (format) => {
  const host = await serve({ route: "/form", format, invoke: "form" });
  expect((await send(host, "/form", { body: "a=1&b=x+%C3%A9%26&a=2&flag&&c=%" })).json()).toEqual([
    ["a", "1"],
    ["a", "2"],
    ["b", "x é&"],
    ["flag", ""],
    ["c", "%"],
  ]);
  const latin = { "content-type": "application/x-www-form-urlencoded; charset=ISO-8859-1" };
  expect((await send(host, "/form", { body: "a=%E9", headers: latin })).json()).toEqual([["a", "é"]]);

  const files = [[], [255], [0, 13], [251, 239, 190], [1, 2, 3, 4]];
  const blobOf = (bytes) => new Blob([Buffer.from(bytes)], { type: "image/png" });
  const upload = await multipart([
    ["título", 'a\r\n"b"'],
    ...files.map((bytes) => ["photo", blobOf(bytes), "../naïve.png"]),
  ]);
  expect((await send(host, "/form", upload)).json()).toEqual([
    ["título", 'a\r\n"b"'],
    ...files.map((bytes) => ["photo", "naïve.png", "image/png", bytes.join(" ")]),
  ]);
  expect((await send(host, "/form", { ...upload, body: upload.body.subarray(0, -60) })).status).toBe(400);
});

test("a form's payload is JSON, and broken or endless forms are refused", async () => {
  const host = await serve({ route: "/form", format: "form" });
  expect((await send(host, "/form", { body: "a=1&a=2&__proto__=x" })).text).toBe('{"a":["1","2"],"__proto__":"x"}');
  const file = Buffer.alloc(300_000, "\r\n--\xff", "latin1");
  const upload = await multipart([
    ["f", new Blob([file]), "f"],
    ["after", "1"],
  ]);
  const payload = (await send(host, "/form", upload)).json();
  expect([payload.f.base64 === file.toString("base64"), payload.after]).toEqual([true, "1"]);

  const statusOf = async (request) => (await send(host, "/form", request)).status;
  expect(await statusOf({ body: "a=1&".repeat(1001) })).toBe(413);
  expect(await statusOf(await multipart(Array(1001).fill(["a", "1"])))).toBe(413);
  expect(await statusOf({ body: `${"a".repeat(1025)}=1` })).toBe(413);
  expect(await statusOf(await multipart([["a", "x".repeat(2 ** 20 + 1)]]))).toBe(413);
  expect(await statusOf({ body: "a=%E9" })).toBe(400);
  expect(await statusOf({ body: "x", headers: { "content-type": "multipart/form-data" } })).toBe(400);
  const small = await multipart([
    ["a", "1"],
    ["f", new Blob(["xyz"]), "f"],
  ]);
  for (let length = 1; length < small.body.length - 4; length += 3) {
    expect(await statusOf({ ...small, body: small.body.subarray(0, length) }), `${length} bytes`).toBe(400);
  }
});
