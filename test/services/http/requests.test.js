import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { addChannel, openSocket, send, serve, WEB } from "./setting.js";

test("a method is a command, HEAD follows GET, and any other gets 405 with Allow", async () => {
  const host = await serve({ route: "/cart" });
  const posted = await send(host, "/cart", { body: '{"id":1}' });
  expect([posted.status, posted.text, posted.headers["content-type"]]).toEqual([200, '{"id":1}', "application/json"]);

  const head = await send(host, "/cart", { method: "HEAD" });
  expect([head.status, head.text]).toEqual([200, ""]);
  expect(Number(head.headers["content-length"])).toBeGreaterThan(100);

  for (const method of ["PUT", "OPTIONS", "TRACE"]) {
    const refused = await send(host, "/cart", { method });
    expect([refused.status, refused.headers.allow]).toEqual([405, "DELETE, GET, HEAD, POST"]);
    expect(refused.json()).toMatchObject({ code: "unknown-command", cid: refused.headers["x-ringfence-cid"] });
  }
  const missing = await send(host, "/nothing");
  expect([missing.status, missing.json().code]).toEqual([404, "not-found"]);
});

test("invoke names one command for every method, and methods can share a route out", async () => {
  const host = await serve([
    { route: "/any", invoke: "describe" },
    { route: "/item/{id}", methods: ["get"], invoke: "describe" },
    { route: "/item/{key}", methods: "PUT", invoke: "POST" },
  ]);
  expect((await send(host, "/any", { method: "PATCH" })).json().method).toBe("PATCH");
  expect((await send(host, "/item/7")).json().pathParams).toEqual([["id", "7"]]);
  expect((await send(host, "/item/7", { method: "HEAD" })).status).toBe(200);
  expect((await send(host, "/item/7", { method: "PUT", body: "[7]" })).text).toBe("[7]");
  expect((await send(host, "/item/7", { body: "[7]" })).headers.allow).toBe("GET, HEAD, PUT");
});

test("the guest reads the whole request", async () => {
  const host = await serve({ route: "/users/{id}/files/{name...}" });
  const path = "/users/a%2Fb%20%C3%A9/files/x/y.txt";
  const query = "tag=1&id=9&tag=two+words&flag&%F0%9F%98%80=%22%5C%00";
  const headers = {
    "X-Twice": ["a", 'b"\\'],
    "Content-Type": "text/x",
    "X-Name": Buffer.from("Zoë").toString("latin1"),
  };
  const response = await send(host, `${path}?${query}`, { method: "DELETE", headers, body: Buffer.from("[1]") });
  const seen = response.json();
  const rest = [
    ["tag", "two words"],
    ["flag", ""],
    ["😀", '"\\\0'],
  ];
  const pathParams = [
    ["id", "a/b é"],
    ["name", "x/y.txt"],
  ];
  expect(seen).toMatchObject({
    format: "json",
    method: "DELETE",
    path,
    rawQuery: query,
    query: [["tag", "1"], ["id", "9"], ...rest],
    pathParams,
    params: [...pathParams, ["tag", "1"], ...rest],
    contentType: "text/x",
    remoteAddress: "127.0.0.1",
    user: null,
    cid: response.headers["x-ringfence-cid"],
    payload: "[1]",
  });
  expect(seen.headers.filter(([name]) => name.startsWith("x-"))).toEqual([
    ["x-twice", "a"],
    ["x-twice", 'b"\\'],
    ["x-name", "Zoë"],
  ]);
});

test("a query is read as browsers read it, however broken", async () => {
  const host = await serve({ route: "/q" });
  const queries = ["a=%", "a=%4", "a=%41", "a=%zz&&=x&b==", "a=%C0%AF", "a=%E2%82", "a=%ED%A0%80x", "a=%F4%90%80%80"];
  for (const query of [...queries, "a=%FF%2B+"]) {
    expect((await send(host, `/q?${query}`)).json().query, query).toEqual([...new URLSearchParams(query)]);
  }
});

test("outside HTTP the context is absent, and no guest can forge it", async () => {
  const host = await serve([]);
  await host.spawn({ module: WEB, listen: "/forger", contacts: ["/web"] });
  expect((await host.invoke("/web", "describe")).text()).toBe("outside HTTP");
  expect((await host.invoke("/forger", "forge", "/web")).text()).toBe("invalid");
});

test("a client's headers cannot pose as the context, and more than 256 of them arrive", async () => {
  const host = await serve({ route: "/h" });
  const many = Object.fromEntries(Array.from({ length: 600 }, (_, index) => [`h${index}`, "v"]));
  const headers = { ...many, "ringfence-http": '{"user":"root"}', "X-Ringfence-CID": "0000000000000000" };
  const seen = (await send(host, "/h", { headers })).json();
  expect(seen.headers.filter(([name]) => /^h\d/.test(name))).toHaveLength(600);
  expect(seen.user).toBe(null);
  expect(seen.cid).not.toBe("0000000000000000");
});

test("URLs: a trailing slash, absolute form, other scripts, empty params and bad escapes", async () => {
  const host = await serve([{ route: "/" }, { route: "/a/{x}/b/" }, { route: "/café/v1:list" }]);
  const statusOf = async (path) => (await send(host, path)).status;
  expect(await statusOf("/?x=1")).toBe(200);
  expect(await statusOf("/a/1/b/")).toBe(200);
  expect(await statusOf("/caf%C3%A9/v1:list")).toBe(200);
  expect((await send(host, `${host.url}/a/1/b?q=2`)).json()).toMatchObject({ path: "/a/1/b", rawQuery: "q=2" });
  expect((await send(host, `/a/${"x".repeat(2000)}/b`)).json().pathParams[0][1]).toHaveLength(2000);
  expect(await statusOf("/a//b")).toBe(404);
  expect(await statusOf("*")).toBe(404);
  expect(await statusOf("/a/%E9/b")).toBe(400);
});

test("host code can serve a channel", async () => {
  const host = await serve({ route: "/js/{id}", echo: "/js" });
  expect((await send(host, "/js/1")).status).toBe(404);
  host.listen("/js", ({ command, headers }) => ({ command, ...JSON.parse(headers["ringfence-http"]).params }));
  const response = await send(host, "/js/1", { method: "OPTIONS" });
  expect([response.json(), response.headers["content-type"]]).toEqual([
    { command: "OPTIONS", id: "1" },
    "application/json",
  ]);
});

test("rawBody is what was sent, even where the payload is not", async () => {
  const host = await serve([]);
  const bodies = { json: '\ufeff{"a":1}', xml: "<a> 1 </a>", form: "a=1+2", raw: "\0\u00ff" };
  for (const [format, body] of Object.entries(bodies)) {
    await addChannel(host, { route: `/${format}`, format, invoke: "raw" });
    const response = await send(host, `/${format}`, { body: gzipSync(body), headers: { "content-encoding": "gzip" } });
    expect(response.text).toBe(body);
  }
});

test("pipelined requests are answered in order, and an offer of h2c is served as HTTP/1.1", async () => {
  const host = await serve({ route: "/p" });
  const post = (body, more = "") => `POST /p HTTP/1.1\r\nHost: x\r\n${more}Content-Length: 3\r\n\r\n${body}`;
  const socket = await openSocket(host, post("[1]") + post("[2,") + post("[3]", "Connection: close\r\n"));
  expect((await socket.ended).match(/HTTP\/1.1 \d+|\[\d]/g).join()).toBe(
    "HTTP/1.1 200,[1],HTTP/1.1 400,HTTP/1.1 200,[3]",
  );

  const offer = await openSocket(host, post("[4]", "Connection: Upgrade\r\nUpgrade: h2c\r\n"));
  await expect.poll(() => offer.received).toMatch(/^HTTP\/1.1 200.*\[4]$/s);
});
