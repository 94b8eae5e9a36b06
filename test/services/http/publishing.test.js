import { once } from "node:events";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { gather, startHost, tempFolder } from "../../support/host.js";
import { addChannel, send } from "./setting.js";

const ORDERS = { route: "/orders/{shop}", echo: "/orders", publish: true };

test("a publishing channel answers 202, and the message outlives the host", async () => {
  const data = join(tempFolder(), "data");
  const first = await startHost({ data });
  await addChannel(first, ORDERS);
  const response = await send(first, "/orders/north", { body: '{"id":1}' });
  const { id, cid } = response.json();
  expect([response.status, cid]).toEqual([202, response.headers["x-ringfence-cid"]]);
  expect((await send(first, "/orders/north", { body: "{" })).status).toBe(400);
  expect((await send(first, "/orders/north")).headers.allow).toBe("DELETE, PATCH, POST, PUT");
  await first.close();

  const messages = gather(await startHost({ data }), "/orders");
  await expect.poll(() => messages.length).toBe(1);
  const [message] = messages;
  expect([message.command, message.json(), message.cid]).toEqual(["POST", { id: 1 }, cid]);
  expect(message.headers["ringfence-id"]).toBe(id);
  expect(JSON.parse(message.headers["ringfence-http"])).toMatchObject({ version: 1, params: { shop: "north" } });
});

test("an Idempotency-Key stores one message for each user and URL", async () => {
  const host = await startHost();
  await addChannel(host, { ...ORDERS, security: ["a", "b"].map((user) => ({ type: "apiKey", key: user, user })) });
  const idOf = async (path, user) =>
    (await send(host, path, { body: "1", headers: { "x-api-key": user, "idempotency-key": "k" } })).json().id;
  const ids = [await idOf("/orders/1", "a"), await idOf("/orders/1", "b"), await idOf("/orders/2", "a")];
  expect(new Set(ids).size).toBe(3);
  expect(await idOf("/orders/1", "a")).toBe(ids[0]);
});

test("a publishing WebSocket acknowledges each message once it is stored", async () => {
  const host = await startHost();
  await addChannel(host, { ...ORDERS, format: "websocket" });
  const socket = new WebSocket(`${host.url.replace("http", "ws")}/orders/north`);
  onTestFinished(() => socket.terminate());
  await once(socket, "open");
  socket.send("one");
  const { cid } = JSON.parse((await once(socket, "message"))[0]);
  const messages = gather(host, "/orders");
  await expect
    .poll(() => messages.map((each) => [each.command, each.text(), each.cid]))
    .toEqual([["message", "one", cid]]);
});
