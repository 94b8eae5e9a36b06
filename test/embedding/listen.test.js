import { once } from "node:events";
import { MessageChannel } from "node:worker_threads";
import { Reply, RingfenceError } from "ringfence";
import { expect, onTestFinished, test } from "vitest";
import { ask, perform, spawnActor } from "../support/actor.js";
import { failure, gather, startHost } from "../support/host.js";

test("what a handler returns or throws answers an invoke", async () => {
  const host = await startHost();
  const answers = {
    text: () => "hi",
    json: async () => ({ n: 1 }),
    nothing: () => {},
    headers: () => Reply.of("body", { a: ["1", "2"] }),
    error: () => Promise.reject(new Error("boom")),
    coded: () => {
      throw new RingfenceError("invalid", "qty");
    },
    madeUp: () => Promise.reject(new RingfenceError("nope", "why")),
    numbered: () => Promise.reject(Object.assign(new Error(), { message: 7 })),
    mute: () => Promise.reject(Object.create(null)),
    bigint: () => 1n,
  };
  host.listen("/h", (message) => answers[message.command]());
  await spawnActor(host, "/a", { contacts: ["/h"] });
  expect(await ask(host, "/h", "text")).toBe("hi");
  expect((await host.invoke("/h", "json")).json()).toEqual({ n: 1 });
  expect((await host.invoke("/h", "headers")).headers).toEqual({ a: "1, 2" });
  expect(await perform(host, "/a", "invoke /h nothing")).toBe("ok");
  expect(await perform(host, "/a", "invoke /h error")).toBe("!failed: boom");
  expect(await perform(host, "/a", "invoke /h coded")).toBe("!invalid: qty");
  expect(await perform(host, "/a", "invoke /h madeUp")).toBe("!failed: why");
  expect(await perform(host, "/a", "invoke /h numbered")).toBe("!failed: 7");
  expect(await perform(host, "/a", "invoke /h mute")).toMatch(/^!failed: .*no text/);
  expect(await perform(host, "/a", "invoke /h bigint")).toMatch(/^!invalid: body/);
});

test("a subscription takes effect at once, and ends with close", async () => {
  const host = await startHost();
  const subscription = host.listen("/h", () => "here");
  expect(await ask(host, "/h", "x")).toBe("here");
  const waiting = host.invoke("/h", "x");
  subscription.close();
  subscription.close();
  expect((await failure(waiting)).code).toBe("stopped");
  expect((await failure(host.invoke("/h", "x"))).code).toBe("not-found");
});

test("a message may be one object, whose other fields are its body", async () => {
  const host = await startHost();
  const seen = gather(host, "/h");
  await host.event({ target: "/h", command: "add", item: "tea" });
  await host.invoke({ target: "/h", command: "pay", cents: 5 });
  expect(seen.map((message) => [message.command, message.json()])).toEqual([
    ["add", { item: "tea" }],
    ["pay", { cents: 5 }],
  ]);
});

test("a body may be changed as soon as it is sent", async () => {
  const host = await startHost();
  host.listen("/h", (message) => message.bytes());
  await spawnActor(host, "/a");
  for (const size of [10, 100_000]) {
    const body = new Uint8Array(size).fill(1);
    const replies = [host.invoke("/h", "echo", body), host.invoke("/a", "echo", body)];
    body.fill(2);
    for (const reply of await Promise.all(replies)) expect(new Set(reply.bytes())).toEqual(new Set([1]));
  }
});

test("an iterator yields messages in order, and its loop answers them", async () => {
  const host = await startHost();
  const stream = host.listen("/h");
  const calls = ["reply", "fail", "silent", "last", "late"].map((command) =>
    host.invoke("/h", command).then(
      (reply) => (reply.hasBody ? reply.text() : "ok"),
      (error) => error.code,
    ),
  );
  for await (const message of stream) {
    if (message.command === "reply") message.reply("yes");
    if (message.command === "fail") message.fail("no");
    if (message.command === "last") break;
  }
  expect(await Promise.all(calls)).toEqual(["yes", "failed", "ok", "ok", "stopped"]);
  expect(await host.event("/h", "x")).toBe(0);
});

test("an iterator still yields the events it accepted after the host closes, then ends", async () => {
  const host = await startHost();
  const stream = host.listen("/h");
  for (const text of ["a", "b", "c"]) await host.event("/h", "x", text);
  await host.close();
  const read = [];
  for await (const message of stream) read.push(message.text());
  expect(read).toEqual(["a", "b", "c"]);
});

test("an iterator that is not read fills its mailbox and no more", async () => {
  const host = await startHost();
  host.listen("/h", { limits: { mailbox: 4, timeoutMs: 50 } });
  const results = await Promise.allSettled(Array.from({ length: 200 }, () => host.event("/h", "x")));
  expect(results.filter(({ status }) => status === "fulfilled").length).toBeLessThanOrEqual(5);
  expect(new Set(results.map(({ reason }) => reason?.code))).toEqual(new Set([undefined, "busy"]));
});

test("a port gets messages, and answers invokes by id", async () => {
  const host = await startHost();
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port2.close());
  host.listen("/h", port1);
  await host.event("/h", "note", "hello");
  const [event] = await once(port2, "message");
  expect(event).toMatchObject({ target: "/h", command: "note", sender: "/host" });
  expect(event.id).toBeUndefined();
  expect(Buffer.from(event.body.buffer).toString()).toBe("hello");
  port2.on("message", ({ id, command, body }) => {
    if (command === "hang") port2.close();
    else port2.postMessage(command === "echo" ? { id, body } : { id, error: "no" });
  });
  expect(await ask(host, "/h", "echo", "back")).toBe("back");
  expect(await failure(host.invoke("/h", "other"))).toMatchObject({ code: "failed", message: "no" });
  expect((await failure(host.invoke("/h", "hang"))).code).toBe("stopped");
  expect(await host.event("/h", "x")).toBe(0);
});

test("a port with a concurrency gets no more events than it has answered", async () => {
  const host = await startHost();
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port2.close());
  host.listen("/h", port1, { concurrency: 2, limits: { mailbox: 4 } });
  const ids = [];
  port2.on("message", ({ id }) => ids.push(id));
  let accepted = 0;
  const send = () => host.event("/h", "note", "", { timeoutMs: 200 }).then(() => ++accepted);
  expect(
    (
      await failure(
        (async () => {
          while (await send());
        })(),
      )
    ).code,
  ).toBe("busy");
  expect(accepted).toBeLessThanOrEqual(6);
  await expect.poll(() => ids.length).toBe(2);
  port2.on("message", ({ id }) => port2.postMessage({ id }));
  for (const id of ids) port2.postMessage({ id });
  await expect.poll(() => ids.length).toBe(accepted);
});

test("within carries a cid past an await", async () => {
  const host = await startHost();
  host.listen("/inner", (message) => message.cid);
  host.listen("/outer", async (message) => {
    await null;
    return (await ask(host, "/inner", "x", "", { within: message })) === message.cid;
  });
  expect(await ask(host, "/outer", "x")).toBe("true");
});
