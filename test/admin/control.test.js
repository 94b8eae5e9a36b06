import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { Reply, RingfenceError } from "ringfence";
import { describe, expect, onTestFinished, test } from "vitest";
import { checkFolderIsFree, connect } from "#host/admin/client.js";
import { startControl } from "#host/admin/control.js";
import { Host } from "#host/embedding/host.js";
import { failure, gather, startHost, tempFolder } from "../support/host.js";
import { ask, startControlled, take } from "./setting.js";

describe("the verbs", () => {
  test("an invoke carries bytes and headers both ways, as the host", async () => {
    const { host, client } = await startControlled();
    host.listen("/echo", (message) => Reply.of(message.bytes(), [...message.headerPairs, ["from", message.sender]]));
    const body = randomBytes(3_000_000);
    const headers = [
      ["a", "é\r\n😀"],
      ["a", "\u0001".repeat(60_000)],
    ];
    const reply = await client.invoke("/echo", "a command/with ?&= é", body, { headers });
    expect(body.equals(reply.bytes())).toBe(true);
    expect(reply.headerPairs).toEqual([...headers, ["from", "/host"]]);
  });

  test("a large reply that is being sent as the host closes arrives whole", async () => {
    const { host, client, control, authorized } = await startControlled({ drainMs: 170_000 });
    const body = randomBytes(15_000_000);
    host.listen("/last", () => body);
    const sending = request(`${control.url}/v1/invoke?target=/last&command=y`, { method: "POST", headers: authorized });
    const [response] = await once(sending.end(), "response");
    const logs = await client.logs({ follow: true });
    const closed = host.close();
    // A stream ends as the port begins to close.
    await take(logs);
    expect(body.equals(Buffer.concat(await response.toArray()))).toBe(true);
    await closed;
  });

  test("a bare ok is not an empty body", async () => {
    const { host, client } = await startControlled();
    host.listen("/x", ({ command }) => (command === "empty" ? "" : undefined));
    expect((await client.invoke("/x", "empty")).hasBody).toBe(true);
    expect((await client.invoke("/x", "ok")).hasBody).toBe(false);
  });

  test("errors keep their codes", async () => {
    const { host, client } = await startControlled({ drainMs: 0 });
    host.listen("/never", () => new Promise(() => {}), { limits: { messageMb: 0.001 } });
    const error = await failure(client.invoke("/nobody", "x"));
    expect(error).toBeInstanceOf(RingfenceError);
    expect(error.code).toBe("not-found");
    expect((await failure(client.invoke("nobody", "x"))).message).toMatch(/^target: .*begin it with "\/"/);
    expect((await failure(client.invoke("/never", "x", "y".repeat(2000)))).code).toBe("too-large");
    expect((await failure(client.invoke("/never", "x", "", { timeoutMs: 5 }))).code).toBe("timeout");
    expect((await failure(client.invoke("/never", "x", "", { timeoutMS: 5 }))).message).toMatch(/did you mean/);
  });

  test("an event counts its listeners, and an async invoke calls back under its cid", async () => {
    const { host, client } = await startControlled();
    const heard = gather(host, "/audit");
    const outcomes = gather(host, "/results");
    expect(await client.event("/nobody", "x")).toBe(0);
    expect(await client.event("/audit", "seen", { a: 1 })).toBe(1);
    const cid = await client.invokeAsync("/audit", "later", "", { callback: { target: "/results", command: "done" } });
    await expect.poll(() => outcomes.length).toBe(1);
    expect(heard[0].json()).toEqual({ a: 1 });
    expect(heard[1].cid).toBe(cid);
    expect(outcomes[0].json()).toMatchObject({ cid, ok: true });
  });
});

describe("streams", () => {
  test("listen hears messages until it is closed", async () => {
    const { host, client } = await startControlled();
    const stream = await client.listen("/audit");
    await host.event("/audit", "one", Uint8Array.of(0, 255), { headers: { a: "b" } });
    expect((await host.invoke("/audit", "two", "é".repeat(200_000))).hasBody).toBe(false);
    const [one, two] = await take(stream, 2);
    expect(one).toMatchObject({ command: "one", sender: "/host", headers: [["a", "b"]], body: Buffer.of(0, 255) });
    expect(two.body.toString()).toBe("é".repeat(200_000));
    await expect.poll(() => host.event("/audit", "three")).toBe(0);
    expect((await failure(client.listen("/services/kv"))).code).toBe("invalid");
  });

  test("logs are filtered, and follow until the host closes", async () => {
    const { host, client, context } = await startControlled();
    const { logs } = context.broker;
    const cid = "00000000000000ab";
    logs.write("info", "/shop/cart", "one", cid);
    logs.write("error", "/shopping", "two");
    logs.write("debug", "/shop", "three");
    const texts = async (stream) => (await take(await stream)).map(({ text }) => text);
    expect(await texts(client.logs())).toEqual(["one", "two", "three"]);
    expect(await texts(client.logs({ service: "/shop/**" }))).toEqual(["one", "three"]);
    expect(await texts(client.logs({ service: "/shop" }))).toEqual(["three"]);
    expect(await texts(client.logs({ cid: cid.toUpperCase() }))).toEqual(["one"]);
    expect(await texts(client.logs({ level: "info", lines: 1 }))).toEqual(["two"]);
    expect((await failure(client.logs({ cid: "abc" }))).message).toMatch(/16 hex digits/);
    const following = await client.logs({ service: "/shop", lines: 0, follow: true });
    logs.write("info", "/other", "four");
    logs.write("info", "/shop", "five");
    await host.close();
    expect(await texts(following)).toEqual(["five"]);
  });

  test("a reader that stalls holds up nobody, and is told what it missed", async () => {
    const { host, client } = await startControlled();
    const stream = await client.listen("/flood");
    const body = Buffer.alloc(100_000);
    for (let count = 0; count < 1000; count++) await host.event("/flood", "x", body);
    await host.invoke("/flood", "x").catch(() => {});
    const tally = { heard: 0, dropped: 0 };
    for await (const item of stream) {
      tally.dropped += item.dropped ?? 0;
      tally.heard += item.body ? 1 : 0;
      if (tally.heard + tally.dropped >= 1001) break;
    }
    expect(tally.heard + tally.dropped).toBe(1001);
    expect(tally.dropped).toBeGreaterThan(500);
  });

  test("one that nobody reads does not keep the host from closing", async () => {
    const { host, client } = await startControlled({ drainMs: 600_000 });
    const stream = await client.listen("/flood");
    for (let count = 0; count < 4; count++) await host.event("/flood", "x", Buffer.alloc(15_000_000));
    await host.close();
    expect((await failure(take(stream))).code).toBe("stopped");
  });

  test("listen takes no more published messages than its count", async () => {
    const { host, client } = await startControlled();
    await host.invoke("/services/pubsub", "configure", { topic: "/jobs", attempts: 1 });
    for (const job of ["a", "b", "c", "d", "e"]) await host.publish("/jobs", "do", job);
    const heard = await take(await client.listen("/jobs", { count: 2 }));
    expect(heard.map(({ body }) => String(body))).toEqual(["a", "b"]);
    const rest = gather(host, "/jobs");
    await expect.poll(() => rest.map((message) => message.text()).sort()).toEqual(["c", "d", "e"]);
  });

  test("their number is bounded", async () => {
    const { client } = await startControlled();
    const streams = await Promise.all(Array.from({ length: 64 }, () => client.logs({ follow: true })));
    expect((await failure(client.listen("/x"))).code).toBe("busy");
    streams[0].close();
    await expect.poll(() => client.logs().then(take)).toEqual([]);
  });
});

describe("the guard", () => {
  test("a message needs the token, our own name and our own origin", async () => {
    const { host, control, authorized } = await startControlled();
    const heard = gather(host, "/x");
    const send = async (headers) =>
      (await ask(`${control.url}/v1/invoke?target=/x&command=y`, { method: "POST", headers })).status;
    expect(await send({})).toBe(401);
    expect(await send({ authorization: "Bearer wrong" })).toBe(401);
    for (const name of ["shop.test", "localhost.shop.test", "127.0.0.1.shop.test:80"]) {
      expect(await send({ ...authorized, host: name })).toBe(403);
    }
    for (const origin of ["http://shop.test", "null", "http://127.0.0.1:1"]) {
      expect(await send({ ...authorized, origin })).toBe(403);
    }
    expect(await send({ ...authorized, "sec-fetch-site": "same-site" })).toBe(403);
    expect(await send({ ...authorized, "ringfence-headers": "{" })).toBe(400);
    expect(await send({ ...authorized, "content-length": String(2 ** 30) })).toBe(413);
    expect(heard).toEqual([]);
    expect(await send({ ...authorized, host: "localhost:9000", origin: "http://localhost:9000" })).toBe(204);
  });
});

describe("the control file", () => {
  test("is its owner's alone, and goes with the host", async () => {
    const { host, data, client } = await startControlled();
    const file = join(data, "control.json");
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(JSON.parse(readFileSync(file, "utf8"))).toMatchObject({ version: 1, pid: process.pid });
    await host.close();
    expect(readdirSync(data).filter((name) => name.startsWith("control"))).toEqual([]);
    expect((await failure(connect(data))).message).toMatch(/no host is running .*ringfence up/);
    expect((await failure(client.invoke("/x", "y"))).code).toBe("stopped");
  });

  test("of two hosts that start at once on one folder, one is refused", async () => {
    const data = join(tempFolder(), "data");
    const hosts = [await startHost({ data }), await startHost({ data })];
    const starts = await Promise.allSettled(hosts.map((host) => startControl(Host.contextOf(host))));
    const refusals = starts.filter(({ reason }) => reason).map(({ reason }) => reason.message);
    expect(refusals).toEqual([expect.stringContaining(`already running on ${data} (pid ${process.pid})`)]);
    await hosts[starts.findIndex(({ reason }) => reason)].close();
    expect((await failure(checkFolderIsFree(data))).code).toBe("busy");
  });

  test("after kill -9, streams fail, and the next host takes over with what was spawned", async () => {
    const data = join(tempFolder(), "data");
    const child = spawn(process.execPath, [join(import.meta.dirname, "lone-host.js"), data]);
    onTestFinished(() => child.kill("SIGKILL"));
    await once(child.stdout, "data");
    const client = await connect(data);
    const logs = await client.logs({ follow: true });
    await client.invoke("/services/timer", "spawn", { listen: "/clock", millis: 60_000 });
    child.kill("SIGKILL");
    await once(child, "exit");
    expect((await failure(take(logs))).code).toBe("stopped");
    expect(existsSync(join(data, "control.json"))).toBe(true);
    expect((await failure(connect(data))).code).toBe("not-found");
    expect((await startControlled({ data })).restored.restored).toEqual(["/clock"]);
  });

  test("another program on a dead host's port is told nothing", async () => {
    const seen = [];
    const other = createServer((request, response) => {
      seen.push(request.url, ...request.rawHeaders);
      response.end("ok");
    });
    await once(other.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => other.close());
    const record = { version: 1, pid: process.pid, port: other.address().port, token: "old-token" };
    const data = tempFolder({ "control.json": JSON.stringify(record) });
    expect((await failure(connect(data))).code).toBe("not-found");
    await startControlled({ data });
    expect(seen.join()).toMatch(/proof/);
    expect(seen.join()).not.toMatch(/old-token/);
  });

  test("a damaged one is replaced, and a newer one refused", async () => {
    const data = tempFolder({ "control.json": '{"vers' });
    await (await startControlled({ data })).host.close();
    writeFileSync(join(data, "control.json"), '{"version":2}');
    expect((await failure(connect(data))).message).toMatch(/newer Ringfence/);
  });

  test("a port in use is a clear error", async () => {
    const { port } = new URL((await startControlled()).control.url);
    const error = await failure(startControl(Host.contextOf(await startHost()), { port }));
    expect(error.message).toMatch(`the control port, ${port}, is in use`);
  });
});
