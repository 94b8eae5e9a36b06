import { expect, test } from "vitest";
import { Buckets } from "#host/services/http/rate-limit.js";
import { describeService, failure, startHost } from "../../support/host.js";
import { addChannel, send, serve } from "./setting.js";

const basic = (pair) => ({ authorization: `Basic ${Buffer.from(pair).toString("base64")}` });
const BEARER = { type: "bearer", token: "sesame" };
const AS_BEARER = { authorization: "Bearer sesame" };

test("Basic, API key and bearer credentials name the user, and the guest never sees them", async () => {
  const security = [
    { type: "basic", user: "ada", password: "sesame:ünï" },
    { type: "basic", user: "bob", password: "sesame2" },
    { type: "apiKey", key: "sesame3", user: "billing" },
    { type: "apiKey", key: "sesame4", query: "key" },
    BEARER,
  ];
  const host = await serve({ route: "/s", listen: "/door", security });
  const accepted = [
    ["ada", "", basic("ada:sesame:ünï")],
    ["bob", "", basic("bob:sesame2")],
    ["billing", "", { "X-API-Key": "sesame3" }],
    ["apiKey", "&k%65y=sesame4", {}],
    ["bearer", "", { authorization: "bearer  sesame" }],
  ];
  for (const [user, query, headers] of accepted) {
    const response = await send(host, `/s?a=1${query}`, { headers });
    expect(response.json()).toMatchObject({ user, rawQuery: "a=1" });
    expect(response.text).not.toMatch(/sesame|authorization/i);
  }
  const wrong = [
    basic("ada:sesame2"),
    basic("sesame"),
    { authorization: "Bearer sesame3" },
    { "x-api-key": "sesame4" },
  ];
  for (const headers of [...wrong, {}, { authorization: "Bearer" }, { "x-api-key": "" }]) {
    const response = await send(host, "/s", { headers, method: "PUT" });
    expect([response.status, response.json().code]).toEqual([401, "unauthorized"]);
    expect(response.headers["www-authenticate"]).toMatch(/^Basic realm=.*Bearer/);
  }
  const { details } = await describeService(host, "/door");
  expect(details).toMatchObject({ route: "/s", echo: "/web", format: "json" });
  expect(JSON.stringify([details, host.logged])).not.toContain("sesame");
});

test("a mistake in security is refused without quoting a secret", async () => {
  const host = await startHost();
  const cases = [
    ["sesame", "expected { type"],
    [[], "expected { type"],
    [{ token: "sesame" }, "security.type: is required"],
    [{ type: "bearer", token: "" }, "security.token: is required"],
    [{ type: "bearer", token: "sesame\n" }, "line break"],
    [[{ type: "basic", password: "sesame" }], "security[0].user: is required"],
    [{ type: "apiKey", token: "sesame" }, 'unknown key "security.token"'],
  ];
  for (const [security, cause] of cases) {
    const { code, message } = await failure(addChannel(host, { route: "/s", security }));
    expect([code, message]).toEqual(["invalid", expect.stringContaining(cause)]);
    expect(message).not.toContain("sesame");
  }
  for (const body of ['{"security":{"token":sesame}}', [BEARER]]) {
    const { message } = await failure(host.invoke("/services/http", "spawn", body));
    expect(message).toMatch(/^body: expected a JSON object(?!.*sesame)/);
  }
});

test("past the rate limit comes 429, and wrong guesses use up no user's allowance", async () => {
  const hourly = (requests, by) => ({ requests, perMs: 3_600_000, by });
  const security = [BEARER, { type: "bearer", token: "other", user: "other" }];
  const host = await serve([
    { route: "/open", rateLimit: hourly(3) },
    { route: "/users", rateLimit: hourly(2, "user"), security },
  ]);
  const statuses = async (path, all) => {
    const seen = [];
    for (const headers of all) seen.push((await send(host, path, { headers })).status);
    return seen;
  };
  expect(await statuses("/open", [{}, {}, {}, {}])).toEqual([200, 200, 200, 429]);
  const refused = await send(host, "/open");
  expect(refused.json().code).toBe("rate-limited");
  expect(Number(refused.headers["retry-after"])).toBeGreaterThan(1000);

  const other = { authorization: "Bearer other" };
  expect(await statuses("/users", [{}, AS_BEARER, AS_BEARER, AS_BEARER, other])).toEqual([401, 200, 200, 429, 200]);
  expect(await statuses("/users", [{}, {}, other])).toEqual([401, 429, 429]);
  const channels = (await host.invoke("/services/wasm", "list")).json().filter(({ kind }) => kind === "http");
  expect(channels.find(({ details }) => details.route === "/open")).toMatchObject({ handled: 5, failed: 2 });
});

test("a bucket refills at its rate, and the table of clients is bounded", () => {
  const buckets = new Buckets({ requests: 3, perMs: 1000 });
  const allowed = (time) => buckets.take("a", time) === 0;
  expect([0.1, 0.1, 0.1, 0.1, 300, 334, 334].map(allowed)).toEqual([true, true, true, false, false, true, false]);
  for (let client = 1; client < 65_536; client++) buckets.take(String(client), 400);
  expect(buckets.take("new", 400)).toBeGreaterThan(0);
  expect(buckets.take("new", 2000)).toBe(0);
});

test("CORS on the channel answers preflights before credentials, and marks errors too", async () => {
  const cors = { origins: ["https://Shop.example/"], credentials: true, expose: "ETag" };
  const host = await serve([
    { route: "/c", cors, security: BEARER },
    { route: "/any", cors: true },
  ]);
  const origin = "https://shop.example";
  const asks = { "access-control-request-method": "POST", "access-control-request-headers": "authorization" };
  expect(await send(host, "/c", { method: "OPTIONS", headers: { origin, ...asks } })).toMatchObject({
    status: 204,
    headers: {
      "access-control-allow-origin": origin,
      "access-control-allow-methods": "DELETE, GET, HEAD, POST",
      "access-control-allow-headers": "authorization",
      "access-control-allow-credentials": "true",
    },
  });
  expect(await send(host, "/c", { headers: { origin } })).toMatchObject({
    status: 401,
    headers: { "access-control-allow-origin": origin, "access-control-expose-headers": "X-Ringfence-CID, ETag" },
  });
  const stranger = { origin: "https://shop.example.test", ...asks, ...AS_BEARER };
  expect((await send(host, "/c", { method: "OPTIONS", headers: stranger })).status).toBe(403);
  expect((await send(host, "/c", { headers: stranger })).headers["access-control-allow-origin"]).toBeUndefined();
  expect((await send(host, "/any", { headers: stranger })).headers["access-control-allow-origin"]).toBe("*");
});

test("/api/invoke is off until it has credentials", async () => {
  const host = await serve({ route: "/c" });
  expect((await send(host, "/api/invoke/web/POST", { body: "1", headers: AS_BEARER })).status).toBe(404);
  expect((await failure(startHost({ api: {} }))).message).toContain("options.api.type: is required");
});

test("/api/invoke reaches services, and never built-ins or what they mount", async () => {
  const host = await serve([], { api: BEARER });
  host.listen("/shop/js", (message) => `${message.command} ${message.text()} from ${message.sender}`);
  await host.invoke("/services/timer", "spawn", { millis: 1e9, listen: "/clock" });
  const call = (path, options) => send(host, `/api/invoke/${path}`, { body: "Ada", headers: AS_BEARER, ...options });

  expect((await call("shop/js/say%20hi")).text).toBe("say hi Ada from /services/http");
  expect((await call("web/describe")).json()).toMatchObject({ user: "bearer", payload: "Ada" });
  const cases = [
    ["web/POST", 401, { headers: {} }],
    ["web/POST", 405, { method: "GET" }],
    ["web/private", 404],
    ["nobody/POST", 404],
    ["web", 404],
    ["services/wasm/list", 403],
    ["service/wasm/list", 403],
    ["%73ervices%2Fkv/get", 403],
    ["clock/echo", 403],
    ["web/../services/wasm/list", 400],
    ["web/%", 400],
  ];
  for (const [path, status, options] of cases) expect((await call(path, options)).status, path).toBe(status);
});
