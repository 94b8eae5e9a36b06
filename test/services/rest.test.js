import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { failure } from "../support/host.js";
import { CALLER, REST, setUp } from "./rest-setting.js";

describe("from a guest", () => {
  test("params fill the URL, the rest go to the query, and models go in and out", async () => {
    const { host, requests, ask } = await setUp({ answer: ({ body }, response) => response.end(body) });
    await host.spawn(CALLER);
    let cid;
    host.listen("/front", (message) => {
      cid = message.cid;
      return ask("charge", message.text());
    });
    const reply = await host.invoke("/front", "go", '{"item":"tea 🍵","cents":9007199254740992}');
    expect(reply.text()).toBe('{"item":"tea 🍵","cents":9007199254740993}');
    const [{ method, url, headers }] = requests;
    expect([method, url]).toEqual(["POST", "/api/billing/555?priority=normal&dry=true&n=2&n=3"]);
    expect(headers).toMatchObject({ "content-type": "application/json", "x-ringfence-cid": cid });
    expect(Buffer.from(headers["x-note"], "latin1").toString()).toBe("für dich");
  });

  test("every method goes out, over pooled sockets", async () => {
    const { host, requests, ask } = await setUp();
    await host.spawn(CALLER);
    expect(await ask("methods")).toBe("200 200 200 200 200 200 200 200");
    expect(
      requests.map(({ method, body, headers }) => [method, body.toString("hex"), headers["content-type"]]),
    ).toEqual([
      ["GET", "", undefined],
      ["HEAD", "", undefined],
      ["POST", "61", "text/plain; charset=utf-8"],
      ["PUT", "62", "text/plain; charset=utf-8"],
      ["PATCH", "ff", "application/octet-stream"],
      ["DELETE", "", undefined],
      ["OPTIONS", "", undefined],
      ["DELETE", "63", "text/plain; charset=utf-8"],
    ]);
    expect(new Set(requests.map(({ socket }) => socket)).size).toBeLessThan(requests.length);
  });

  test("a 4xx or 5xx is a reply with its status and headers, in a fan-out too", async () => {
    const answer = ({ url }, response) =>
      response.writeHead(url.endsWith("/1") ? 503 : 404, { "X-Tag": ["a", "b"] }).end("sorry");
    const { host, ask } = await setUp({ answer });
    await host.spawn(CALLER);
    expect(await ask("get", "555")).toBe("404 bad [a|b] sorry");
    expect(await ask("fanOut")).toBe("503 bad [a|b] sorry");
    expect(await ask("get", "..")).toMatch(/^0 invalid: params: "phone_no"/);
  });

  test("a reply that is returned to a channel keeps its status and headers", async () => {
    const answer = (_request, response) => response.writeHead(418, { "X-Tag": "a", "Content-Length": 3 }).end("tea");
    const { host } = await setUp({ answer });
    await host.spawn(CALLER);
    await host.invoke("/services/http", "spawn", { listen: "/api", route: "/pot", echo: "/caller", invoke: "proxy" });
    const response = await fetch(`${host.url}/pot`);
    expect([response.status, response.headers.get("x-tag"), await response.text()]).toEqual([418, "a", "tea"]);
  });

  test("failOn turns a status into a failure, which a retry rides out", async () => {
    const statuses = [503, 429, 200, 500, 404];
    const answer = (_request, response) => response.writeHead(statuses.shift()).end("text");
    const { host, ask } = await setUp({ answer, failOn: ["5xx", 429] });
    await host.spawn(CALLER);
    expect(await ask("retry")).toBe("200 good [] text");
    expect(await ask("get", "1")).toBe('0 failed: the upstream of /billing answered 500: "text"');
    expect(await ask("get", "1")).toBe("404 bad [] text");
  });

  test("a thousand calls wait on one worker, which goes on serving", async () => {
    const held = [];
    const answer = ({ url }, response) => (url.endsWith("quick") ? response.end("quick") : held.push(response));
    const { host, ask } = await setUp({ answer, timeoutMs: 120_000 });
    await host.spawn({ ...CALLER, limits: { timeoutMs: 120_000 } });
    await host.spawn({ ...CALLER, listen: "/other" });
    const all = ask("many", "1000");
    await expect.poll(() => held.length).toBe(1000);
    expect((await host.invoke("/other", "get", "quick")).text()).toBe("200 good [] quick");
    for (const response of held) response.end();
    expect(await all).toBe("1000");
  });

  test("concurrency is for each app, and the rest wait their turn", async () => {
    const held = [];
    const answer = ({ url }, response) => (url.endsWith("quick") ? response.end("quick") : held.push(response));
    const { host, call, ask } = await setUp({ answer, concurrency: 2 });
    await host.spawn(CALLER);
    const all = ask("many", "3");
    await expect.poll(() => held.length).toBe(2);
    expect((await call({ phone_no: "quick" })).text()).toBe("quick");
    expect(held.length).toBe(2);
    held[0].end();
    await expect.poll(() => held.length).toBe(3);
    for (const response of held.slice(1)) response.end();
    expect(await all).toBe("3");
  });
});

describe("an upstream that misbehaves", () => {
  test.each([
    ["never answers", () => {}],
    ["stalls in its body", (_request, response) => response.write("a")],
  ])("one that %s is hung up on at the timeout", async (_name, answer) => {
    const { call, requests } = await setUp({ answer, timeoutMs: 170_000 });
    const timers = vi.spyOn(globalThis, "setTimeout");
    onTestFinished(() => timers.mockRestore());
    const pending = failure(call());
    await expect.poll(() => requests.length).toBe(1);
    // A short timeout could pass before the request had arrived, so the test ends a long one itself.
    const [expire] = timers.mock.calls.find(([callback, ms]) => callback.name === "expire" && ms > 100_000);
    expire();
    expect((await pending).code).toBe("timeout");
    await expect.poll(() => requests[0].socket.destroyed).toBe(true);
  });

  test("the timeout is the connection's own", async () => {
    const { call } = await setUp({ answer: () => {}, timeoutMs: 20 });
    expect((await failure(call())).code).toBe("timeout");
  });

  test("a call that timed out while it waited its turn is never sent", async () => {
    const held = [];
    const { host, call, requests } = await setUp({
      answer: (_request, response) => held.push(response),
      concurrency: 1,
    });
    const first = call({ phone_no: "first" });
    const options = { headers: { "param:phone_no": "dropped" }, timeoutMs: 50 };
    expect((await failure(host.invoke("/billing", "GET", "", options))).code).toBe("timeout");
    const last = call({ phone_no: "last" });
    for (const index of [0, 1]) {
      await expect.poll(() => held.length).toBe(index + 1);
      held[index].end();
    }
    await Promise.all([first, last]);
    expect(requests.map(({ url }) => url)).toEqual(["/api/billing/first", "/api/billing/last"]);
  });

  test("an endless body is cut off at the cap", async () => {
    const answer = (_request, response) => {
      const more = () => response.write(Buffer.alloc(65_536), (error) => error || setImmediate(more));
      more();
    };
    const { call, requests } = await setUp({ answer, messageMb: 1 });
    expect((await failure(call())).code).toBe("too-large");
    await expect.poll(() => requests[0].socket.destroyed).toBe(true);
  });

  test("the cap is the caller's own, if that is lower", async () => {
    const { host, ask } = await setUp({ answer: (_request, response) => response.end("x".repeat(20_000)) });
    await host.spawn({ ...CALLER, limits: { messageMb: 0.01 } });
    expect(await ask("get", "1")).toMatch(/^0 too-large: the upstream's answer is over 10485 bytes/);
  });

  test.each([
    ["gzip", gzipSync],
    ["deflate", deflateSync],
    ["br", brotliCompressSync],
  ])("%s is undone, under the same cap", async (encoding, compress) => {
    const bodies = [compress("plain"), compress(Buffer.alloc(2 << 20)), Buffer.from("\xff\xff not compressed")];
    const answer = (_request, response) => response.setHeader("Content-Encoding", encoding).end(bodies.shift());
    const { call } = await setUp({ answer, messageMb: 1 });
    const reply = await call();
    expect(reply.text()).toBe("plain");
    expect(Object.keys(reply.headers)).toEqual([":status", "date"]);
    expect((await failure(call())).code).toBe("too-large");
    expect((await failure(call())).code).toBe("failed");
    expect((await call(undefined, {}, "HEAD")).text()).toBe("");
  });

  test.each([
    ["HTTP/1.1 200 OK\r\nContent-Length: 10\r\n\r\nhalf", "failed"],
    ["not HTTP at all\r\n\r\n", "failed"],
    ["", "failed"],
    ["HTTP/1.1 101 Switching\r\nUpgrade: x\r\nConnection: upgrade\r\n\r\n", "failed"],
    [`HTTP/1.1 200 OK\r\nX-Long: ${"x".repeat(70_000)}\r\n\r\n`, "too-large"],
    [`HTTP/1.1 200 OK\r\n${"A: b\r\n".repeat(300)}Content-Length: 0\r\n\r\n`, "too-large"],
  ])("a broken answer is an error, and the next call works: %#", async (raw, code) => {
    const answer = ({ url, socket }, response) => (url.endsWith("555") ? socket.end(raw) : response.end("ok"));
    const { call } = await setUp({ answer });
    expect((await failure(call())).code).toBe(code);
    expect((await call({ phone_no: "1" })).text()).toBe("ok");
  });

  test("its headers are read as UTF-8, and cannot pose as the host's", async () => {
    const raw = "HTTP/1.1 200 OK\r\nX-Name: Zoë\r\nRingfence-Id: 1\r\nContent-Length: 0\r\n\r\n";
    const { call } = await setUp({ answer: ({ socket }) => socket.end(raw) });
    const { headers } = await call();
    expect(headers).toMatchObject({ ":status": "200", "x-name": "Zoë" });
    expect(Object.keys(headers)).not.toContain("ringfence-id");
  });
});

test("stopping a connection fails its calls and closes its sockets", async () => {
  const { host, call, requests } = await setUp({ answer: () => {} });
  const pending = failure(call());
  await expect.poll(() => requests.length).toBe(1);
  await host.stop("/billing");
  expect((await pending).code).toBe("stopped");
  await expect.poll(() => requests[0].socket.destroyed).toBe(true);
});

test("a manifest mounts a connection, and a published message reaches it", async () => {
  const { host, origin, requests } = await setUp();
  await host.load({ path: "/shop", hook: { target: REST, url: `${origin}/hooks/{name}` } });
  await host.publish("/shop/hook", "POST", { paid: true }, { headers: { "param:name": "paid" } });
  await expect.poll(() => requests.length).toBe(1);
  expect([requests[0].url, requests[0].body.toString()]).toEqual(["/hooks/paid", '{"paid":true}']);
  expect(Object.keys(requests[0].headers).filter((name) => name.startsWith("ringfence-"))).toEqual([]);
});
