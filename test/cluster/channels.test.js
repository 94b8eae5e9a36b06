import { on, once } from "node:events";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { catalogueOfHost } from "#host/openapi/catalogue.js";
import { addChannel, send, WEB } from "../services/http/setting.js";
import { lacksNats } from "./nats.js";
import { outcome, SECRET_KEY, spread, useNats } from "./setting.js";

const nats = useNats();

async function connect(host) {
  const socket = new WebSocket(`${host.url.replace("http", "ws")}/chat`);
  onTestFinished(() => socket.terminate());
  const messages = on(socket, "message");
  socket.next = () => messages.next().then(({ value: [data] }) => String(data));
  await once(socket, "open");
  return socket;
}

describe.skipIf(lacksNats)("channels", () => {
  test("a guest pushes to, broadcasts to and closes WebSockets on other hosts", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    await b.spawn({ module: WEB, listen: "/web" });
    for (const host of [a, c]) await addChannel(host, { route: "/chat", format: "websocket", listen: "/chat" });
    const [first, second] = [await connect(a), await connect(c)];
    const closed = once(first, "close");
    for (const text of ["push", "push", "all", "bye"]) first.send(text);
    for (const each of ["pushed", "pushed", "to all", "2"]) expect(await first.next()).toBe(each);
    expect(await second.next()).toBe("to all");
    expect((await closed)[0]).toBe(4001);
    expect(await outcome(b.invoke("/chat", "send", "", { headers: { connection: "nobody" } }))).toBe("!not-found");
  });

  test("a channel that is stopped on one host leaves that host, and stays on the other", async () => {
    const [a, b] = await nats.cluster("a", "b");
    b.listen("/web", () => ({ from: "b" }));
    for (const host of [b, a]) await addChannel(host, { route: "/hello", listen: "/hello" });
    await addChannel(a, { route: "/other" });
    expect((await send(a, "/hello")).json()).toEqual({ from: "b" });
    await a.stop("/hello");
    expect([(await send(a, "/hello")).status, (await send(b, "/hello")).status]).toEqual([404, 200]);
  });

  test("a service gets the body as it was sent from the host that took the request", async () => {
    const [a, b] = await nats.cluster("a", "b");
    b.listen("/web", async () => ({ sent: (await b.invoke("/xml", "body")).text() }));
    for (const host of [b, a]) await addChannel(host, { route: "/xml", format: "xml", listen: "/xml" });
    expect((await send(a, "/xml", { body: "<order>tea</order>" })).text).toMatch(/&lt;order(>|&gt;)tea/);
  });

  test("OpenAPI describes the channels of the host that is asked", async () => {
    const [a, b] = await nats.cluster("a", "b");
    for (const host of [a, b]) await addChannel(host, { route: "/both" });
    await addChannel(b, { route: "/only-b" });
    const { channels } = await catalogueOfHost(a, expect.unreachable);
    expect(channels.map(({ route }) => route.text)).toEqual(["/both"]);
  });

  test("/api/invoke serves another host's listener, but not what a built-in mounted there", async () => {
    const hosts = await nats.cluster("b");
    const a = await hosts.join("a", { api: { type: "bearer", token: "0123456789abcdef0123" } });
    await hosts[0].invoke("/services/crypto", "spawn", { listen: "/vault", key: SECRET_KEY });
    hosts[0].listen("/web", () => ({}));
    await spread(hosts[0]);
    const post = (path) =>
      send(a, `/api/invoke${path}`, {
        body: "{}",
        headers: { authorization: "Bearer 0123456789abcdef0123", "content-type": "application/json" },
      });
    expect([(await post("/web/go")).status, (await post("/vault/encrypt")).status]).toEqual([200, 403]);
  });
});
