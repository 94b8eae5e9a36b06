import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Host } from "#host/embedding/host.js";
import { methodsOf, readChannelSpec } from "#host/services/http/spec.js";
import { appsOf } from "#host/services/wasm/apps.js";
import { describeService, failure, startHost, tempFolder } from "../../support/host.js";
import { addChannel, openSocket, send, serve, WEB } from "./setting.js";

const target = "/services/http";

/** Has the guest at `path` spawn a channel. Returns its path, or the error. */
async function spawnAs(host, path, spec) {
  return (await host.invoke(path, "relay", spec, { headers: { to: target, command: "spawn" } })).text();
}

test("a spec is read without starting anything or having its secrets", () => {
  const typed = { route: "/cart/{id}/", echo: "*cart", publish: "true", rateLimit: "5", security: { type: "apiKey" } };
  const spec = readChannelSpec(typed, "/shop");
  expect(spec).toMatchObject({
    route: { text: "/cart/{id}", params: ["id"] },
    echo: "/shop/cart",
    publish: {},
    rateLimit: { requests: 5, perMs: 1000, by: "address" },
    security: [{ type: "apiKey", in: "header", name: "X-API-Key" }],
  });
  expect(methodsOf(spec, ["GET", "PUT", "other"])).toEqual(["PUT"]);
});

test("a mistake in a spec names the field and the fix, and opens no port", async () => {
  const host = await startHost();
  const cases = [
    [{ route: undefined }, "route: is required"],
    [{ route: "api" }, 'begin it with "/"'],
    [{ route: "/a/:id" }, "as in /{id}"],
    [{ route: "/a/{id}.json" }, "whole segment"],
    [{ route: "/a/*" }, "{name...}"],
    [{ route: "/a?b=1" }, "leave the query out"],
    [{ route: "/a/{x}/{x}" }, "a name of its own"],
    [{ route: "/a/{x...}/b" }, "only the last"],
    [{ route: "/api/invoke/x" }, "is the host's"],
    [{ echo: "/services/wasm" }, "echo: /services/wasm is the host's"],
    [{ format: "yaml" }, "format: expected one of json"],
    [{ method: "GET" }, 'did you mean "methods"'],
    [{ methods: "GET, POST" }, "methods:"],
    [{ cors: "shop.example" }, "is not an origin"],
    [{ cors: { origins: "*", credentials: true } }, "list the origins"],
    [{ rateLimit: { requests: 1, by: "user" } }, "needs security"],
    [{ limits: { bodyMb: 0 } }, "limits.bodyMb"],
  ];
  for (const [spec, cause] of cases) {
    expect(await failure(addChannel(host, { route: "/a", ...spec }))).toMatchObject({
      code: "invalid",
      message: expect.stringContaining(cause),
    });
  }
  expect(host.url).toBeUndefined();
});

test("channels come and go while the host runs, on loopback", async () => {
  const host = await serve({ route: "/users/{id}" });
  expect(host.url).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  const path = await addChannel(host, { route: "/users/me", invoke: "POST" });
  expect(await describeService(host, path)).toMatchObject({ kind: "http", details: { route: "/users/me" } });
  expect((await send(host, "/users/me")).text).toBe("");
  expect((await failure(addChannel(host, { route: "/users/{other}" }))).message).toContain(
    "is the same as /users/{id}",
  );
  await host.stop(path);
  expect((await send(host, "/users/me")).json().pathParams).toEqual([["id", "me"]]);
});

test("a port in use is a clear error, and the next spawn tries again", async () => {
  const first = await serve({ route: "/a" });
  const port = Number(new URL(first.url).port);
  const second = await startHost({ port });
  expect((await failure(addChannel(second, { route: "/a" }))).message).toContain(`port ${port} on 127.0.0.1 is in use`);
  await first.close();
  await addChannel(second, { route: "/a" });
  expect(second.url).toBe(`http://127.0.0.1:${port}`);
});

test("no app can shadow another's route, or be told whose it is", async () => {
  const host = await serve([]);
  await host.load({ path: "/shop", api: { target, route: "/api/cart/{id}", echo: "/web" } });
  await host.spawn({ module: WEB, listen: "/rival/spy", contacts: [target] });
  for (const route of ["/api/cart/{x}", "/api/cart/7", "/api/{a}/7", "/api/{all...}", "/api/cart/7/"]) {
    const refusal = await spawnAs(host, "/rival/spy", { route, echo: "*" });
    expect(refusal).toMatch(/^denied: .*overlaps another's/);
    expect(refusal).not.toContain("shop");
    const { code, message } = await failure(host.load({ path: "/third", api: { target, route, echo: "/web" } }));
    expect([code, message]).toEqual(["denied", expect.stringContaining("/shop/api")]);
  }
  expect(await spawnAs(host, "/rival/spy", { route: "/{a}", echo: "*" })).toContain("fixed segment");
  expect(await spawnAs(host, "/rival/spy", { route: "/api/cart", echo: "*" })).toMatch(/^\/rival\/spy\/channels\//);
});

test("a guest's channel has only that guest's rights, and ends with it", async () => {
  const host = await serve([]);
  const own = { target, route: "/own/{id}", echo: "*guest", security: { type: "bearer", token: "t" } };
  const app = { path: "/app", guest: { module: "web.ts", contacts: [target] }, own };
  await host.load(join(tempFolder({ "app.json5": JSON.stringify(app), "web.ts": readFileSync(WEB) }), "app.json5"));
  const spawn = (spec) => spawnAs(host, "/app/guest", { route: "/g", echo: "*guest", ...spec });
  expect(await spawn({ echo: "/web" })).toMatch(/^denied: .*contacts/);
  expect(await spawn({ listen: "/elsewhere" })).toMatch(/^denied/);
  expect(await spawn({ route: "/own/7" })).toMatch(/^denied/);
  expect(await spawn({})).toBe(await spawn({}));
  expect((await send(host, "/g")).status).toBe(200);
  await host.stop("/app/guest");
  expect((await send(host, "/g")).json().message).toContain("no route");
});

test("a manifest's reload changes a channel without failing a request", async () => {
  const host = await serve([]);
  const file = join(tempFolder(), "app.json5");
  const write = (invoke) => writeFileSync(file, JSON.stringify({ api: { target, route: "/r", echo: "/web", invoke } }));
  write("describe");
  await host.load(file);
  const statuses = new Set();
  let isReloading = true;
  const client = async () => {
    while (isReloading) statuses.add((await send(host, "/r")).status);
  };
  const clients = [client(), client(), client()];
  for (const invoke of ["POST", "describe", "order"]) {
    write(invoke);
    await Host.contextOf(host).use(appsOf).reload(file);
  }
  isReloading = false;
  await Promise.all(clients);
  expect([...statuses]).toEqual([200]);
  expect((await send(host, "/r")).json().items).toEqual(["a<b", "c"]);
  await host.stop("/api");
  expect((await send(host, "/r")).status).toBe(404);
});

test("closing stops accepting, and lets requests in flight finish", async () => {
  const host = await serve({ route: "/e" }, { drainMs: 60_000 });
  const idle = await openSocket(host);
  const uploading = await openSocket(
    host,
    "POST /e HTTP/1.1\r\nHost: x\r\nContent-Length: 3\r\nExpect: 100-continue\r\n\r\n",
  );
  await expect.poll(() => uploading.received).toContain("100 Continue");
  const closed = host.close();
  await expect.poll(() => send(host, "/e").catch(({ code }) => code)).toBe("ECONNREFUSED");
  await new Promise((resolve) => uploading.write("[1", resolve));
  idle.write("GET /e HTTP/1.1\r\nHost: x\r\n\r\n");
  expect(await idle.ended).toContain("503");
  uploading.write("]");
  expect(await uploading.ended).toMatch(/200 OK.*Connection: close.*\[1]$/s);
  await closed;
});

test("no socket keeps the process alive after close", () => {
  const program = `
    import { once } from "node:events";
    import { connect } from "node:net";
    import { createHost } from "ringfence";
    const host = await createHost({ port: 0, workers: 1, drainMs: 100 });
    host.listen("/js", () => {});
    await host.invoke("${target}", "spawn", { route: "/", echo: "/js", limits: { stallMs: 60000 } });
    await host.invoke("${target}", "spawn", { route: "/ws", echo: "/js", format: "websocket" });
    const upgrade = "Connection: Upgrade\\r\\nUpgrade: websocket\\r\\nSec-WebSocket-Version: 13\\r\\nSec-WebSocket-Key: ${"A".repeat(22)}==";
    for (const [line, more] of [["GET /", "A: 1"], ["PUT /", "Content-Length: 9\\r\\nExpect: 100-continue"], ["GET /ws", upgrade]]) {
      const socket = connect({ port: new URL(host.url).port, host: "127.0.0.1", allowHalfOpen: true }).on("error", () => {});
      socket.write(line + " HTTP/1.1\\r\\nHost: x\\r\\n" + more + "\\r\\n\\r\\n");
      console.log(String(await once(socket, "data")).slice(9, 12));
      socket.unref();
    }
    await host.close();
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    console.log(process.getActiveResourcesInfo().filter((name) => name.startsWith("TCP")).length);`;
  const { status, stdout } = spawnSync(process.execPath, ["--input-type=module", "-e", program], { timeout: 60_000 });
  expect([status, String(stdout)]).toEqual([0, "204\n100\n101\n0\n"]);
});
