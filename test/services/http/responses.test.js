import { gunzipSync, gzipSync } from "node:zlib";
import { RingfenceError } from "ringfence";
import { expect, test } from "vitest";
import { ERROR_CODES } from "#host/protocol/errors.js";
import { logOf, send, serve, WEB } from "./setting.js";

const SHAPE = { route: "/shape", format: "raw", invoke: "shape" };

const shaped = (host, pairs, request = { body: "body" }) => send(host, `/shape?${new URLSearchParams(pairs)}`, request);

test("JSON gets its type, and text and bytes go out untouched", async () => {
  const host = await serve(SHAPE);
  const cases = [
    ['{ "a": 1 }', "application/json"],
    ["<b>héllo</b>\r\n", "text/plain; charset=utf-8"],
    ["42", "text/plain; charset=utf-8"],
    ["", "text/plain; charset=utf-8"],
    [Buffer.from([0xff, 0, 0x80]), "application/octet-stream"],
    [Buffer.alloc(3_000_000, 0xfe), "application/octet-stream"],
  ];
  for (const [body, type] of cases) {
    const { status, headers, bytes } = await shaped(host, {}, { body });
    expect([status, headers["content-type"], bytes.equals(Buffer.from(body))]).toEqual([200, type, true]);
    expect(headers["x-ringfence-cid"]).toMatch(/^[0-9a-f]{16}$/);
  }
});

test("the guest sets the status, the type and any headers", async () => {
  const host = await serve(SHAPE);
  const pairs = "status=201&type=text/csv&Set-Cookie=a%3D1&Set-Cookie=b%3D2&X-City=東京";
  const { status, headers, text } = await shaped(host, pairs);
  expect([status, text, headers["content-type"], headers["set-cookie"]]).toEqual([
    201,
    "body",
    "text/csv",
    ["a=1", "b=2"],
  ]);
  expect(Buffer.from(headers["x-city"], "latin1").toString()).toBe("東京");
  expect(Object.keys(headers).filter((name) => name.includes("ringfence"))).toEqual(["x-ringfence-cid"]);

  expect(await shaped(host, "bare")).toMatchObject({ status: 204, text: "" });
  expect(await shaped(host, "bare&status=302&Location=/x")).toMatchObject({ status: 302, headers: { location: "/x" } });
  expect((await shaped(host, "status=304")).headers["content-length"]).toBeUndefined();
});

test("gzip is for clients that accept it, and is never applied twice", async () => {
  const host = await serve(SHAPE);
  const asking = (accepted, body = "[1]") => shaped(host, "gzip", { body, headers: { "accept-encoding": accepted } });
  const { headers, bytes } = await asking("br, gzip;q=0.5");
  expect(headers).toMatchObject({
    "content-encoding": "gzip",
    "content-type": "application/json",
    vary: "Accept-Encoding",
  });
  expect(gunzipSync(bytes).toString()).toBe("[1]");
  expect((await asking("gzip; q=0, *")).text).toBe("[1]");
  expect((await asking("identity")).headers["content-encoding"]).toBeUndefined();
  expect(gunzipSync((await asking("gzip", gzipSync("once"))).bytes).toString()).toBe("once");
});

test("an attachment may have any name", async () => {
  const host = await serve(SHAPE);
  const names = {
    "report 1.csv": 'attachment; filename="report 1.csv"',
    "Zoë's 😀.txt": `attachment; filename="Zo_'s _.txt"; filename*=UTF-8''Zo%C3%AB%27s%20%F0%9F%98%80.txt`,
    '../a"\r\nb': `attachment; filename=".._a___b"; filename*=UTF-8''.._a%22__b`,
  };
  for (const [file, header] of Object.entries(names)) {
    expect((await shaped(host, { file })).headers["content-disposition"]).toBe(header);
  }
});

test("a guest cannot set the host's headers, or break a line", async () => {
  const host = await serve(SHAPE);
  const forbidden = ["x-ringfence-CID", "X-Ringfence-Other", "WWW-Authenticate", "Content-Length", "Transfer-Encoding"];
  const pairs = [...forbidden, "Connection", "Trailer", "Upgrade"].map((name) => [name, "forged"]);
  const response = await shaped(host, pairs);
  expect([response.status, response.text]).toEqual([200, "body"]);
  expect(JSON.stringify(response.headers)).not.toContain("forged");
  expect(logOf(host, response.headers["x-ringfence-cid"])).toContain("may not set x-ringfence-CID, X-Ringfence-Other");

  const broken = [{ a: "1\r\nforged: 1" }, { "a\nforged": "1" }, { type: "a\nforged: 1" }, { a: "\0" }, { "": "1" }];
  for (const each of [...broken, { status: 101 }, { status: 1000 }]) {
    const { status, headers } = await shaped(host, each);
    expect([status, headers.forged]).toEqual([500, undefined]);
    expect(logOf(host, headers["x-ringfence-cid"])).toContain("the reply's");
  }
});

test("a guest's failures have their statuses, and their details stay in the log", async () => {
  const guest = { limits: { messageMb: 1 } };
  const host = await serve(
    [
      { route: "/break/{how}", invoke: "break" },
      { route: "/slow/{how}", invoke: "break", limits: { timeoutMs: 50 } },
      { route: "/tight/{how}", invoke: "break", echo: "/tight" },
      { route: "/typo", invoke: "describ" },
    ],
    { guest },
  );
  await host.spawn({ module: WEB, listen: "/tight", limits: { cpuMs: 200 } });
  const cases = [
    ["/break/trap", 500, "trapped", "secret ledger is torn"],
    ["/break/fail", 500, "failed", "secret ledger is locked"],
    ["/tight/spin", 500, "cpu-limit", "cpuMs"],
    ["/break/large", 500, "too-large", "messageMb"],
    ["/typo", 500, "unknown-command", 'did you mean "describe"'],
    ["/slow/sleep", 504, "timeout", "deadline"],
  ];
  const invalid = await send(host, "/break/invalid");
  expect([invalid.status, invalid.json().message]).toEqual([400, "/phones/0/imei: expected 15 digits"]);
  for (const [path, status, code, detail] of cases) {
    const response = await send(host, path);
    const cid = response.headers["x-ringfence-cid"];
    expect([response.status, response.json()]).toEqual([
      status,
      { code, cid, message: expect.not.stringContaining(detail) },
    ]);
    expect(logOf(host, cid)).toContain(detail);
  }
});

test("every error code has a status", async () => {
  const host = await serve({ route: "/{code}", echo: "/js" });
  host.listen("/js", ({ headers }) => {
    throw new RingfenceError(JSON.parse(headers["ringfence-http"]).params.code, "why");
  });
  const statuses = {};
  for (const code of ERROR_CODES) {
    const { status } = await send(host, `/${code}`);
    statuses[status] = [...(statuses[status] ?? []), code];
  }
  expect(statuses).toEqual({
    400: ["invalid"],
    403: ["denied"],
    404: ["not-found"],
    405: ["unknown-command"],
    413: ["too-large"],
    500: ["failed", "trapped", "cpu-limit", "memory-limit", "cycle", "rejected"],
    503: ["busy", "stopped"],
    504: ["timeout"],
  });
});
