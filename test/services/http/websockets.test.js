import { on, once } from "node:events";
import { RingfenceError } from "ringfence";
import { expect, onTestFinished, test, vi } from "vitest";
import { WebSocket } from "ws";
import { describeService, failure } from "../../support/host.js";
import { addChannel, logOf, openSocket, send, serve } from "./setting.js";

const CHAT = { route: "/chat/{room}", format: "websocket", listen: "/chat" };

/** `next` gives the next message: a string if it was text, else bytes. */
async function connect(host, path = "/chat/lobby", options = {}) {
  const socket = new WebSocket(host.url.replace("http", "ws") + path, options);
  onTestFinished(() => socket.terminate());
  const messages = on(socket, "message");
  socket.next = () => messages.next().then(({ value: [data, isBinary] }) => (isBinary ? data : String(data)));
  socket.ended = new Promise((resolve) => socket.on("close", (code, reason) => resolve([code, String(reason)])));
  socket.on("upgrade", ({ headers }) => (socket.cid = headers["x-ringfence-cid"]));
  await once(socket, "open");
  return socket;
}

test("messages go both ways, in order, as text or bytes", async () => {
  const host = await serve(CHAT, { guest: { replicas: 4 } });
  const socket = await connect(host, "/chat/lobby?name=Ada");
  expect(socket.cid).toMatch(/^[0-9a-f]{16}$/);
  expect(await socket.next()).toBe("hello Ada");
  const sent = Array.from({ length: 500 }, (_, index) => (index % 2 ? `é${index}` : Buffer.from(`b${index}`)));
  for (const each of sent) socket.send(each);
  for (const each of sent) expect(await socket.next()).toEqual(each);
  socket.send("who");
  expect(JSON.parse(await socket.next())).toMatchObject({ format: "websocket", pathParams: [["room", "lobby"]] });
});

test("the guest pushes, broadcasts and closes, and hears of a close", async () => {
  const host = await serve(CHAT);
  const [first, second] = [await connect(host), await connect(host)];
  for (const text of ["push", "bytes", "all", "bye"]) first.send(text);
  for (const each of ["pushed", Buffer.from("bytes"), "to all", "2"]) expect(await first.next()).toEqual(each);
  expect(await first.ended).toEqual([4001, "as asked"]);
  expect(await second.next()).toBe("to all");
  await expect.poll(async () => (await host.invoke("/web", "closes")).text()).toBe("4001;");

  await host.invoke("/chat", "send", "from the host", { headers: { connection: second.cid } });
  expect(await second.next()).toBe("from the host");
  expect((await failure(host.invoke("/chat", "send", "", { headers: { connection: first.cid } }))).code).toBe(
    "not-found",
  );
  await host.stop("/chat");
  expect((await second.ended)[0]).toBe(1001);
});

test("an error is a message, a failed open closes, and so does a message that is too large", async () => {
  const host = await serve({ ...CHAT, limits: { bodyMb: 0.01 } });
  const socket = await connect(host);
  socket.send("trap");
  const error = JSON.parse(await socket.next());
  expect(error).toMatchObject({ code: "trapped", message: expect.not.stringContaining("secret") });
  expect(logOf(host, error.cid)).toContain("secret");
  socket.send("still here");
  expect(await socket.next()).toBe("still here");
  socket.send("x".repeat(20_000));
  expect((await socket.ended)[0]).toBe(1009);

  const refused = await connect(host, "/chat/lobby?name=nobody");
  expect(JSON.parse(await refused.next()).message).toBe("give a name");
  expect(await refused.ended).toEqual([1008, "invalid"]);
});

test("a message that is sent with the handshake does not slip past a failed open", async () => {
  const host = await serve({ ...CHAT, echo: "/js" });
  const commands = [];
  host.listen("/js", ({ command }) => {
    commands.push(command);
    if (command === "open") throw new RingfenceError("denied", "no");
  });
  const lines = ["Host: x", "Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"];
  const handshake = `GET /chat/a HTTP/1.1\r\n${lines.join("\r\n")}\r\nSec-WebSocket-Key: ${"A".repeat(22)}==\r\n\r\n`;
  const socket = await openSocket(host, `${handshake}\x81\x82\0\0\0\0hi`);
  await expect.poll(() => socket.received).toContain('"code":"denied"');
  socket.end();
  await expect.poll(() => commands).toEqual(["open", "close"]);
});

test("a silent client is dropped after two pings, and one that answers them stays", async () => {
  const host = await serve([]);
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => vi.useRealTimers());
  await addChannel(host, CHAT);
  const [alive, silent] = [await connect(host), await connect(host, "/chat/a", { autoPong: false })];
  const roundTrip = async (socket) => {
    socket.send("here");
    expect(await socket.next()).toBe("here");
  };
  await roundTrip(silent);
  for (let round = 0; round < 4; round++) {
    vi.advanceTimersByTime(30_000);
    await once(alive, "ping");
    alive.ping();
    await once(alive, "pong");
  }
  expect((await silent.ended)[0]).toBe(1006);
  await roundTrip(alive);
});

test("a handshake passes the channel's checks", async () => {
  const security = { type: "apiKey", query: "key", key: "k" };
  const limited = { ...CHAT, security, cors: "https://shop.example", limits: { connections: 2 } };
  const host = await serve([limited, { route: "/plain" }]);
  const refusal = async (...args) => (await failure(connect(host, ...args))).message.slice(-3);
  expect(await refusal("/chat/a")).toBe("401");
  expect(await refusal("/chat/a?key=k", { origin: "https://other.example" })).toBe("403");
  expect(await refusal("/nothing")).toBe("404");
  expect(await refusal("/plain")).toBe("200");
  expect((await send(host, "/chat/a?key=k")).status).toBe(426);
  const keyless = await send(host, "/chat/a?key=k", { headers: { connection: "upgrade", upgrade: "websocket" } });
  expect([keyless.status, keyless.json().message]).toEqual([400, expect.stringContaining("Sec-WebSocket-Key")]);
  await connect(host, "/chat/a?key=k", { origin: "https://shop.example" });
  await connect(host, "/chat/a?key=k", { origin: host.url });
  expect(await refusal("/chat/a?key=k")).toBe("503");
});

test("the rate limit counts messages", async () => {
  const host = await serve({ ...CHAT, rateLimit: { requests: 2, perMs: 3_600_000 } });
  const socket = await connect(host);
  socket.send("one");
  socket.send("two");
  expect([await socket.next(), JSON.parse(await socket.next()).code]).toEqual(["one", "rate-limited"]);
});

test("a client that does not read is not buffered for without end", async () => {
  const host = await serve(CHAT);
  const socket = await connect(host);
  socket.pause();
  const push = () => host.invoke("/chat", "send", Buffer.alloc(1 << 20), { headers: { connection: socket.cid } });
  await expect.poll(() => push().catch(({ code }) => code)).toBe("busy");
  await expect.poll(async () => (await host.invoke("/chat", "broadcast", Buffer.alloc(1 << 20))).text()).toBe("0");
  await expect.poll(async () => (await describeService(host, "/chat")).details.open).toBe(0);
});
