import { randomBytes } from "node:crypto";
import { Reply, RingfenceError } from "ringfence";
import { describe, expect, test } from "vitest";
import { ERROR_CODES } from "#host/protocol/errors.js";
import { ask, latch, perform, spawnActor } from "../support/actor.js";
import { failure, gather } from "../support/host.js";
import { lacksNats } from "./nats.js";
import { list, outcome, spread, useNats } from "./setting.js";

const nats = useNats("max_payload: 4096");
const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

describe.skipIf(lacksNats)("invoke", () => {
  test("reaches a guest on another host as soon as its spawn resolves, and not once its stop has", async () => {
    const [a, b] = await nats.cluster("a", "b");
    expect(await outcome(a.invoke("/actor", "echo"))).toBe("!not-found");
    await spawnActor(b, "/actor");
    expect(await ask(a, "/actor", "echo", "hello")).toBe("hello");
    expect(await ask(a, "/actor", "héllo 🌍")).toBe("héllo 🌍");
    expect((await a.invoke("/actor", "ok")).hasBody).toBe(false);
    expect((await a.invoke("/actor", "echo", "")).hasBody).toBe(true);
    expect((await a.invoke("/actor", "headers", "", { headers: { é: ["1", "2"] } })).headers).toEqual({ é: "1, 2" });
    expect((await failure(a.stop("/actor"))).message).toMatch(/runs on b, not on this host/);
    await b.stop("/actor");
    expect(await outcome(a.invoke("/actor", "echo"))).toBe("!not-found");
  });

  test("keeps the sender and the cid along a chain of hosts", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    await spawnActor(b, "/relay", { contacts: ["/end"] });
    const heard = gather(c, "/end");
    await spread(c);
    const cid = await a.invokeAsync("/relay", "invoke", "/end hear this");
    await expect.poll(() => heard.length).toBe(1);
    expect([heard[0].sender, heard[0].cid, heard[0].text()]).toEqual(["/relay", cid, "this"]);
  });

  test("keeps every error's code and message", async () => {
    const [a, b] = await nats.cluster("a", "b");
    b.listen("/fail", ({ command }) => Promise.reject(new RingfenceError(command, `because ${command} é`)));
    await spawnActor(b, "/actor");
    for (const code of ERROR_CODES) {
      expect(await failure(a.invoke("/fail", code))).toMatchObject({ code, message: `because ${code} é` });
    }
    expect(await outcome(a.invoke("/actor", "nothing"))).toBe("!unknown-command");
    expect(await outcome(a.invoke("/actor", "do", "abort now"))).toBe("!trapped");
    expect(await outcome(a.invoke("/actor", "do", "spin"))).toBe("!cpu-limit");
  });

  test("carries its deadline onward", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    const gate = latch(c, "/slow", { limits: { timeoutMs: 3_600_000 } });
    await spawnActor(b, "/relay", { contacts: ["/slow"], limits: { timeoutMs: 3_600_000 } });
    await spread(c);
    expect(await outcome(a.invoke("/relay", "invoke", "/slow go", { timeoutMs: 300 }))).toMatch(/^!timeout/);
    // Its one instance is free again only if its own wait ended with the caller's.
    expect(await ask(a, "/relay", "echo", "free")).toBe("free");
    gate.open();
  });

  test("a call that comes back to a waiting instance is a cycle, through any number of hosts", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    const contacts = ["/**"];
    await Promise.all([
      spawnActor(a, "/a", { contacts }),
      spawnActor(b, "/b", { contacts }),
      spawnActor(c, "/c", { contacts }),
    ]);
    expect(await ask(a, "/a", "invoke", "/b invoke /c echo through")).toBe("through");
    expect(await ask(a, "/a", "invoke", "/b invoke /c invoke /a echo")).toMatch(/^!cycle: \/a is itself waiting/);
    expect(await ask(c, "/a", "invoke", "/b invoke /c invoke /b echo")).toMatch(/^!cycle: \/b is itself waiting/);
  });

  test("hosts that have a path share its invokes, and a host that has it keeps its own", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    await spawnActor(b, "/work", { config: { on: "b" } });
    await spawnActor(c, "/work", { config: { on: "c" } });
    const tally = async (host) => {
      const counts = { b: 0, c: 0 };
      for (let index = 0; index < 20; index++) counts[(await host.invoke("/work", "config")).json().on]++;
      return counts;
    };
    expect(await tally(a)).toEqual({ b: 10, c: 10 });
    expect(await tally(c)).toEqual({ b: 0, c: 20 });
  });

  test("goes to a mounted service anywhere, else to the earliest listener, this host's own code first", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    b.listen("/p", () => "b");
    await spread(b);
    c.listen("/p", () => "c");
    await spread(c);
    const answers = () => Promise.all([a, b, c].map((host) => ask(host, "/p", "echo", "mounted")));
    expect(await answers()).toEqual(["b", "b", "c"]);
    await spawnActor(a, "/p");
    expect(await answers()).toEqual(["mounted", "mounted", "mounted"]);
  });

  test("bodies far above the server's max_payload pass both ways, up to the target's limit", async () => {
    const [a, b] = await nats.cluster("a", "b");
    b.listen("/big", (message) => Reply.of(message.bytes(), message.headerPairs));
    await spread(b);
    const headers = { long: "h".repeat(60_000) };
    const bodies = [0, 1, 4000, 4096, 100_000, 16 * 2 ** 20 - 61_000].map((size) => randomBytes(size));
    const replies = await Promise.all(bodies.map((body) => a.invoke("/big", "echo", body, { headers })));
    expect(replies.map((reply, index) => bodies[index].equals(reply.bytes()))).not.toContain(false);
    expect(replies[5].headers).toEqual(headers);
    expect(await outcome(a.invoke("/big", "echo", new Uint8Array(16 * 2 ** 20 + 1)))).toBe("!too-large");
  });

  test("the patterns reach other hosts", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    await Promise.all([spawnActor(b, "/b"), spawnActor(c, "/c")]);
    const calls = ["/b", "/c", "/nobody"].map((target) => ({ target, command: "echo", body: target }));
    const { outcomes } = (await a.invoke("/services/patterns", "fanOut", { calls })).json();
    expect(outcomes.map(({ error }) => error?.code)).toEqual([undefined, undefined, "not-found"]);
    const heard = gather(c, "/done");
    await spread(c);
    const cid = await a.invokeAsync("/b", "echo", "later", { callback: { target: "/done", command: "done" } });
    await expect.poll(() => heard.map((message) => message.json().cid)).toEqual([cid]);
  });
});

describe.skipIf(lacksNats)("the store", () => {
  test("a message published on one host is delivered by the one that has its receiver", async () => {
    const [a, b] = await nats.cluster("a", "b");
    for (const body of numbers(5)) await a.publish("/orders", "place", body);
    const heard = gather(b, "/orders");
    await expect.poll(() => heard.map((message) => message.text())).toEqual(numbers(5));
  });
});

describe.skipIf(lacksNats)("event", () => {
  test("reaches each listener once, and a service on several hosts is one listener", async () => {
    const hosts = await nats.cluster("a", "b", "c");
    const [a, b, c] = hosts;
    const heard = [a, b, b, c].map((host) => gather(host, "/news"));
    for (const host of [b, c]) await spawnActor(host, "/reader", { listens: ["/news"], config: "listen /news" });
    await spawnActor(a, "/writer", { contacts: ["/news"] });
    expect(await a.event("/nobody", "record")).toBe(0);
    expect(await c.event("/news", "record", "1")).toBe(5);
    expect(await perform(b, "/writer", "event /news record 2")).toBe("5");
    const texts = (messages) => messages.map((message) => message.text()).sort();
    await expect.poll(() => heard.map(texts)).toEqual(Array(4).fill(["1", "2"]));
    const recorded = async () => (await Promise.all([b, c].map((host) => ask(host, "/reader", "recorded")))).join(",");
    await expect.poll(async () => (await recorded()).split(",").sort()).toEqual(["1", "2", "ok", "ok"]);
  });

  test("a flood arrives whole and in order, through a small mailbox", async () => {
    const [a, b] = await nats.cluster("a", "b");
    await spawnActor(b, "/sink", { limits: { mailbox: 4 } });
    await spawnActor(a, "/source", { contacts: ["/sink"], limits: { timeoutMs: 120_000 } });
    expect(await ask(a, "/source", "flood", "3000 /sink record")).toBe("3000");
    expect((await ask(a, "/source", "invoke", "/sink recorded")).split(",")).toEqual(numbers(3000));
  });

  test("a listener that does not keep up holds its sender back, and loses nothing", async () => {
    const [a, b] = await nats.cluster("a", "b");
    const gate = latch(b, "/slow", { concurrency: 1, limits: { mailbox: 8 } });
    await spread(b);
    let accepted = 0;
    const send = () => a.event("/slow", "go", "", { timeoutMs: 500 }).then(() => ++accepted < 1000 && send());
    expect((await failure(send())).code).toBe("busy");
    gate.open();
    await expect.poll(() => gate.arrived).toBe(accepted);
  });

  test("a copy that is stuck holds up none of the others", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    const gate = latch(b, "/gate", { limits: { timeoutMs: 120_000 } });
    await spawnActor(b, "/work", { contacts: ["/gate"], limits: { mailbox: 1, timeoutMs: 120_000 } });
    const stuck = ask(b, "/work", "invoke", "/gate go");
    await expect.poll(() => gate.arrived).toBe(1);
    // The first fills its mailbox, and the second is all that may wait outside.
    for (const _ of numbers(2)) await a.event("/work", "ok", new Uint8Array(300_000));
    await expect.poll(async () => (await list(a))[0].pending).toBe(3);
    await spawnActor(c, "/work", { config: { on: "c" } });
    for (const _ of numbers(4)) expect(await ask(a, "/work", "config")).toBe('{"on":"c"}');
    gate.open();
    await stuck;
  });

  test("a remote sender's flood does not shut out another sender of its host", async () => {
    const [a, b] = await nats.cluster("a", "b");
    const senders = [];
    let open;
    const opened = new Promise((resolve) => {
      open = resolve;
    });
    b.listen("/desk", ({ sender }) => opened.then(() => void senders.push(sender)), { concurrency: 1 });
    await spawnActor(a, "/flooder", { contacts: ["/desk"] });
    await spread(b);
    expect(await ask(a, "/flooder", "flood", "100 /desk go")).toBe("100");
    await a.event("/desk", "go");
    await list(a);
    open();
    await expect.poll(() => senders.length).toBe(101);
    expect(senders.indexOf("/host")).toBeLessThan(3);
  });
});
