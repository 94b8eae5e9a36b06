import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Host } from "#host/embedding/host.js";
import { now } from "#host/protocol/clock.js";
import { serverOf } from "#host/services/http/server.js";
import { addChannel, openSocket, send, serve } from "./setting.js";

const head = (path, ...lines) => [`POST ${path} HTTP/1.1`, "Host: x", ...lines, "", ""].join("\r\n");
const refusal = (status, code) => new RegExp(`^HTTP/1.1 ${status}.*X-Ringfence-CID: (\\w{16}).*"${code}".*"\\1"`, "s");
const trafficOf = (host) => Host.contextOf(host).use(serverOf).traffic;

test("an oversized body is refused before it is sent, or as soon as it passes the limit", async () => {
  const channels = [{ route: "/service" }, { route: "/own", limits: { bodyMb: 0.001 } }];
  const host = await serve(channels, { guest: { limits: { messageMb: 1 } } });
  const declared = await openSocket(host, head("/service", "Content-Length: 1048577", "Expect: 100-continue"));
  await expect.poll(() => declared.received).toMatch(refusal(413, "too-large"));
  const endless = await openSocket(host, `${head("/own", "Transfer-Encoding: chunked")}fffff\r\n${"1".repeat(2000)}`);
  expect(await endless.ended).toMatch(refusal(413, "too-large"));

  expect((await send(host, "/service", { body: Buffer.alloc(20_000_000, "1") })).status).toBe(413);
  expect((await send(host, "/service", { body: Buffer.alloc(1_048_576, "1") })).status).toBe(413);
  expect((await send(host, "/own", { body: "1".repeat(1048) })).status).toBe(200);
  const bomb = { body: gzipSync(Buffer.alloc(50_000_000, "1")), headers: { "content-encoding": "gzip" } };
  expect((await send(host, "/service", bomb)).status).toBe(413);
});

test("a client that stalls or trickles gets 408, while others are served", async () => {
  const host = await serve({ route: "/e", limits: { stallMs: 200 } });
  const stalled = await openSocket(host, `${head("/e", "Content-Length: 900000")}${"1".repeat(800_000)}`);
  const trickling = await openSocket(host, head("/e", "Content-Length: 100000"));
  const drip = setInterval(() => trickling.write("1"), 20);
  onTestFinished(() => clearInterval(drip));
  const headless = await openSocket(host, "GET /e HTTP/1.1\r\nHost:");
  expect((await send(host, "/e")).status).toBe(200);
  for (const socket of [stalled, trickling]) expect(await socket.ended).toMatch(refusal(408, "timeout"));
  // With no honest request left to cut off, the wait for headers can be shortened.
  const { server } = Host.contextOf(host).use(serverOf);
  expect(server.headersTimeout).toBe(10_000);
  server.headersTimeout = 1;
  expect(await headless.ended).toMatch(refusal(408, "timeout"));
});

test("what is not HTTP is refused with a cid too", async () => {
  const host = await serve({ route: "/e" });
  const cases = [
    ["hello\r\n\r\n", 400, "invalid"],
    [head("/e?name=Zoë"), 400, "invalid"],
    ["GET /e HTTP/1.1\r\n\r\n", 400, "invalid"],
    [head("/e", "Content-Length: 1", "Transfer-Encoding: chunked"), 400, "invalid"],
    [`${head("/e", "Transfer-Encoding: chunked")}zz\r\n`, 400, "invalid"],
    [head("/e", "Expect: much"), 417, "invalid"],
    [head("/e", `Cookie: ${"x".repeat(20_000)}`), 431, "too-large"],
    [head("/e", ...Array(12_000).fill("a:")), 431, "too-large"],
  ];
  for (const [text, status, code] of cases) {
    const socket = await openSocket(host, text);
    await expect.poll(() => socket.received).toMatch(refusal(status, code));
    socket.destroy();
  }
  await expect.poll(() => trafficOf(host).open).toBe(0);
});

test("one app's uploads cannot take another's memory, and what they held comes back", async () => {
  const host = await serve({ route: "/hog", format: "raw", echo: "/js", limits: { stallMs: 60_000 } });
  host.listen("/js", (message) => message.bytes().length);
  await addChannel(host, { route: "/other", format: "raw", echo: "/js" });
  const body = Buffer.alloc(15_000_000);
  const sockets = [];
  for (let count = 0; count < 9; count++) {
    sockets.push(await openSocket(host, head("/hog", "Content-Length: 16000000")));
    sockets.at(-1).write(body);
  }
  await expect.poll(() => sockets.some(({ received }) => refusal(503, "busy").test(received))).toBe(true);
  expect((await send(host, "/other", { body })).text).toBe("15000000");
  for (const socket of sockets) socket.destroy();
  await expect.poll(() => trafficOf(host).open).toBe(0);
  const all = await Promise.all(Array.from({ length: 8 }, () => send(host, "/hog", { body })));
  expect(all.map(({ status }) => status)).toEqual(Array(8).fill(200));
});

test("a client that does not read its response is cut off", async () => {
  const host = await serve({ route: "/large", echo: "/js", limits: { stallMs: 100 } });
  host.listen("/js", () => Buffer.alloc(15_000_000));
  const socket = await openSocket(host, head("/large"));
  socket.pause();
  const traffic = trafficOf(host);
  await expect.poll(() => traffic.watched.length).toBe(1);
  const [exchange] = traffic.watched;
  for (const later of [0, 100]) exchange.check(now() + later);
  expect(traffic.open).toBe(1);
  exchange.check(now() + 300_000);
  expect(traffic.open).toBe(0);
  socket.resume();
  expect((await socket.ended).length).toBeLessThan(15_000_000);
});

test("a full mailbox is 503, with Retry-After", async () => {
  const guest = { limits: { mailbox: 1, timeoutMs: 170_000 } };
  const host = await serve({ route: "/{how}", invoke: "break" }, { guest, drainMs: 0 });
  // Those that find room never end, so the first response is a refusal.
  const busy = await Promise.any(Array.from({ length: 8 }, () => send(host, "/sleep")));
  expect(busy.status).toBe(503);
  expect([busy.json().code, busy.headers["retry-after"]]).toEqual(["busy", "1"]);
});

test("damaged requests of every kind leave the server up, with nothing held", async () => {
  const formats = ["json", "xml", "soap", "form", "websocket"];
  const host = await serve(formats.map((format) => ({ route: `/${format}/{id}`, format, cors: true })));
  const post = (path, body, ...lines) => head(path, `Content-Length: ${body.length}`, ...lines) + body;
  const upgrade = ["Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"];
  const handshake = (path) => head(path, ...upgrade, `Sec-WebSocket-Key: ${"A".repeat(22)}==`).replace("POST", "GET");
  const part = '--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\nxyz\r\n';
  const sound = [
    post("/json/%41?a=1", '{"a":[1]}', "Content-Type: a/b; charset=latin1", "Expect: 100-continue"),
    post("/json/1", gzipSync("[1]").toString("latin1"), "Content-Encoding: gzip"),
    `${head("/xml/1", "Transfer-Encoding: chunked")}8\r\n<a>1</a>\r\n0\r\n\r\n`,
    post("/soap/1", '<Envelope xmlns="http://www.w3.org/2003/05/soap-envelope"><Body><a/></Body></Envelope>'),
    post("/form/1", `${part}${part}--b--\r\n`, "Content-Type: multipart/form-data; boundary=b"),
    head("/json/1", "Origin: null", "Access-Control-Request-Method: PUT").replace("POST", "OPTIONS"),
    head("/json/1").replace("POST", "CONNECT"),
    `${handshake("/websocket/1")}\x81\x82\0\0\0\0hi`,
    handshake("/json/1"),
  ];
  const texts = fc.array(fc.constantFrom(...sound), { minLength: 1, maxLength: 3 }).map((all) => all.join(""));
  const cases = fc.sample(fc.tuple(texts, fc.nat(), fc.nat(255), fc.boolean()), { seed: 5, numRuns: 600 });
  for (const [text, at, byte, hangsUp] of cases) {
    const place = at % text.length;
    const socket = await openSocket(host, text.slice(0, place) + String.fromCharCode(byte) + text.slice(place + 1));
    if (hangsUp) socket.resetAndDestroy();
    else socket.end();
    await socket.ended;
  }
  await expect.poll(() => trafficOf(host).open).toBe(0);
  expect((await send(host, "/json/1", { body: "[1]" })).text).toBe("[1]");
});
