import { join } from "node:path";
import { Reply } from "ringfence";
import { describe, expect, test, vi } from "vitest";
import { latch } from "../support/actor.js";
import { describeService, failure, gather, startHost, tempFolder } from "../support/host.js";
import { linesAt, mount } from "./scripts.js";

/** Runs the body of an async function in the script, and gives its value or the error that it met. */
const RUNNER = `on("run", (m) => (async () => {}).constructor(m.text())().then(
  (value) => ({ value }), ({ name, code, message }) => ({ name, code, message })));`;

async function runner(host, spec) {
  const call = await mount(host, RUNNER, spec);
  return async (source) => JSON.parse(await call("run", source));
}

describe("broker", () => {
  test("invoke takes both forms, and carries the cid and headers", async () => {
    const host = await startHost();
    const seen = [];
    host.listen("/echo", (message) => seen.push(message) && Reply.of(message.bytes(), message.headerPairs));
    const run = await runner(host, { contacts: ["/echo"] });
    const { value } = await run(`
      const [a, b] = await Promise.all([
        broker.invoke("/echo", "a", [1], { headers: { h: "1" } }),
        broker.invoke({ target: "/echo", command: "b", n: 2 }, { headers: [["h", "2"]] }),
      ]);
      return [a.json(), a.headers, b.json(), b.headers, a.hasBody];`);
    expect(value).toEqual([[1], { h: "1" }, { n: 2 }, { h: "2" }, true]);
    expect(seen.map(({ sender, command }) => `${sender} ${command}`)).toEqual(["/s a", "/s b"]);
    expect(seen[0].cid).toBe(seen[1].cid);
  });

  test("failures reject with their code", async () => {
    const host = await startHost();
    const slow = latch(host, "/slow");
    const run = await runner(host, { contacts: ["/slow", "/nobody"], limits: { messageMb: 0.01 } });
    for (const [source, code, words] of [
      ['invoke("/secret", "x")', "denied", "contacts"],
      ['event("/secret", "x")', "denied", "contacts"],
      ['publish("/secret", "x")', "denied", "contacts"],
      ['invokeAsync("/secret", "x")', "denied", "contacts"],
      ['invokeAsync("/slow", "x", "", { callback: { target: "/secret", command: "x" } })', "denied", "/secret"],
      ['invokeAsync("/slow", "x", "", { callback: { target: "/s" } })', "invalid", "options.callback.command"],
      ['spawn({ script: "1;", listen: "/s/child" })', "denied", "/services/scripting"],
      ["load({})", "denied", "/services/wasm"],
      ['listen("/slow")', "denied", "listens"],
      ['stop("/slow")', "denied", "only what it spawned"],
      ['invoke("/nobody", "x")', "not-found", "/nobody"],
      ['invoke("/s", "run")', "cycle", "waiting"],
      ['invoke("/slow", "x", "", { timeoutMs: 5 })', "timeout", "/slow"],
      ['invoke("/slow", "x", "", { timeout: 5 })', "invalid", 'did you mean "timeoutMs"'],
      ['invoke("/slow", "x", "", { headers: { "ringfence-target": "/x" } })', "invalid", "the host's to set"],
      ['invoke("/slow", "x", "", { headers: [1] })', "invalid", "headers"],
      ['invoke("/slow", "x", "", { headers: { a: "b".repeat(2e5) } })', "too-large", "headers"],
      ['invoke("/slow", "x", new Uint8Array(20000))', "too-large", "messageMb"],
      ['invoke("/slow", "x", () => {})', "invalid", "body"],
      ['invoke("/slow")', "invalid", "command"],
      ["invoke()", "invalid", "target"],
      ['event({ target: 7, command: "x" })', "invalid", "target"],
      ['listen("/s/a", 7)', "invalid", "handler"],
      ["spawn()", "invalid", "spec"],
      ["sleep(-1)", "invalid", "millis"],
    ]) {
      const expected = { name: "RingfenceError", code, message: expect.stringContaining(words) };
      expect(await run(`await broker.${source}`), source).toEqual(expected);
    }
    slow.open();
  });

  test("invokeAsync gives the target's cid at once, and the outcome goes to its callback or the log", async () => {
    const host = await startHost();
    const slow = latch(host, "/slow");
    const outcomes = gather(host, "/outcomes");
    const run = await runner(host, { contacts: ["/slow", "/outcomes", "/nobody"] });
    const { value: cid } = await run(`await broker.invokeAsync("/nobody", "x");
      return broker.invokeAsync("/slow", "x", "tea", { callback: { target: "/outcomes", command: "done" } })`);
    slow.open();
    await expect.poll(() => outcomes.map((each) => each.json())).toMatchObject([{ cid, source: "/s", reply: "tea" }]);
    await expect.poll(() => linesAt(host, "warn")).toEqual([expect.stringContaining("in the background failed")]);
  });

  test("the patterns are a call away, and call back into the script", async () => {
    const host = await startHost();
    host.listen("/north", (message) => `north ${message.text()}`);
    const script = `let seen = null;
      const calls = ["/north", "/south"].map((target) => ({ target, command: "quote", body: "tea" }));
      const callback = { target: broker.path, command: "all" };
      on("go", () => broker.invoke("/services/patterns", "fanOut", { calls, callback }));
      on("all", (m) => void (seen = m.json().outcomes.map(({ reply, error }) => reply ?? error.code)));
      on("seen", () => seen);`;
    const call = await mount(host, script, { contacts: ["/north", "/south"] });
    await call("go");
    await expect.poll(() => call("seen")).toBe('["north tea","not-found"]');
  });

  test("events wait for room and stay in order, awaited or not", async () => {
    const host = await startHost();
    const sink = `const seen = []; on("add", (m) => void seen.push(m.json())); on("all", () => seen);`;
    await host.spawn({ script: sink, listen: "/sink", limits: { mailbox: 4 } });
    const run = await runner(host, { contacts: ["/sink", "/nobody"], limits: { cpuMs: 20_000 } });
    const { value } = await run(`
      for (let n = 0; n < 2000; n++) broker.event("/sink", "add", n);
      const counts = [await broker.event("/sink", "add", 2000), await broker.event("/nobody", "x")];
      return [counts, (await broker.invoke("/sink", "all")).json()];`);
    expect(value).toEqual([[1, 0], Array.from({ length: 2001 }, (_, n) => n)]);
  });

  test("publish stores a message, once for each key", async () => {
    const host = await startHost();
    const jobs = gather(host, "/jobs");
    const run = await runner(host, { contacts: ["/jobs"] });
    const publish = `return broker.publish("/jobs", "work", { n: 1 }, { idempotencyKey: "k" })`;
    const first = await run(publish);
    expect(first).toEqual({ value: expect.stringMatching(/./) });
    expect(await run(publish)).toEqual(first);
    await vi.waitFor(() => expect(jobs.map((job) => [job.sender, job.json()])).toEqual([["/s", { n: 1 }]]), 60_000);
  });

  test("listen gives a path to a handler, or to the commands", async () => {
    const host = await startHost();
    const script = `
      const news = await broker.listen("*news", (m) => "news " + m.command);
      broker.listen("*alias");
      broker.listen(broker.path, (m) => "other " + m.command);
      on("hello", (m) => "hello at " + m.target);
      on("close", () => news.close());`;
    const call = await mount(host, script);
    expect((await host.invoke("/s/news", "hello")).text()).toBe("news hello");
    expect((await host.invoke("/s/news", "any")).text()).toBe("news any");
    expect((await host.invoke("/s/alias", "hello")).text()).toBe("hello at /s/alias");
    expect((await failure(host.invoke("/s/alias", "any"))).code).toBe("unknown-command");
    expect([await call("hello"), await call("any")]).toEqual(["hello at /s", "other any"]);
    await call("close");
    expect((await failure(host.invoke("/s/news", "any"))).code).toBe("not-found");
  });

  test("grant lets another service in, until revoke", async () => {
    const host = await startHost();
    const script = `on("open", () => broker.grant("/s")); on("shut", () => broker.revoke("/s")); on("get", () => broker.config);`;
    await host.spawn({ script, listen: "/vault", config: { gold: 7 } });
    const run = await runner(host);
    const get = () => run(`return (await broker.invoke("/vault", "get")).json()`);
    await host.invoke("/vault", "open");
    expect(await get()).toEqual({ value: { gold: 7 } });
    await host.invoke("/vault", "shut");
    expect((await get()).code).toBe("denied");
  });

  test("two scripts that wait on each other get cycle", async () => {
    const host = await startHost();
    const script = `on("ping", () => "pong");
      on("go", async (m) => { await broker.invoke("/meet", "x"); return broker.invoke(m.text(), "ping").catch((e) => e.code); });`;
    const met = [];
    const meet = () => new Promise((resolve) => met.push(resolve) === 2 && met.map((each) => each()));
    host.listen("/meet", meet, { concurrency: 2 });
    for (const listen of ["/a", "/b"]) await host.spawn({ script, listen, contacts: ["/a", "/b", "/meet"] });
    const replies = await Promise.all([host.invoke("/a", "go", "/b"), host.invoke("/b", "go", "/a")]);
    expect(replies.map((reply) => reply.text()).sort()).toEqual(["cycle", "pong"]);
  });
});

describe("a boot script", () => {
  const contacts = ["/services/wasm", "/services/scripting", "/services/timer"];
  const greeter = `import { Message, Reply, on } from "ringfence/guest-sdk";
export * from "ringfence/guest-sdk/exports";
on("greet", (message: Message): Reply => Reply.text("Hello " + message.text() + "!"));`;

  test("wires up guests, scripts and built-ins, which stop with it", async () => {
    const folder = tempFolder({
      "greeter.ts": greeter,
      "shout.js": `on("shout", (m) => m.text().toUpperCase());`,
      "boot.js": `
        let ticks = 0;
        const greeter = await broker.spawn({ module: "greeter.ts", listen: "*greeter" });
        await broker.spawn({ script: "shout.js", listen: "*shout" });
        await broker.spawn({ script: "greeter.ts", listen: "*twin" });
        await broker.spawn({ script: Uint8Array.from('on("one", () => 1)', (c) => c.charCodeAt(0)), listen: "*bytes" });
        await broker.spawn({ target: "/services/timer", millis: 10, listen: "*clock", echo: "*" });
        on("tick", () => void ticks++);
        on("ticks", () => ticks);
        on("drop", () => broker.stop("*twin"));
        on("greet", async (m) => broker.invoke("*shout", "shout", (await broker.invoke(greeter, "greet", m.text())).text()));`,
      "app.json5": JSON.stringify({
        path: "/app",
        boot: { target: "/services/scripting", script: "boot.js", listen: "*", contacts },
      }),
    });
    const host = await startHost();
    await host.load(join(folder, "app.json5"));
    expect((await host.invoke("/app", "greet", "Ada")).text()).toBe("HELLO ADA!");
    expect((await host.invoke("/app/twin", "greet", "Bo")).text()).toBe("Hello Bo!");
    expect((await host.invoke("/app/bytes", "one")).text()).toBe("1");
    await vi.waitFor(async () => expect((await host.invoke("/app", "ticks")).json()).toBeGreaterThan(1), 60_000);
    await host.invoke("/app", "drop");
    expect(await describeService(host, "/app/twin")).toBeUndefined();
    await host.stop("/app");
    expect((await host.invoke("/services/wasm", "list")).json()).toEqual([]);
  });

  test("loads a manifest object, with no more than its own rights", async () => {
    const host = await startHost();
    const run = await runner(host, { contacts });
    const entry = { target: "/services/scripting", script: 'on("hi", () => broker.path)' };
    const load = (manifest) => run(`return broker.load(${JSON.stringify(manifest)})`);
    expect(await load({ one: entry })).toEqual({ value: { path: "/s", services: ["/s/one"] } });
    expect((await host.invoke("/s/one", "hi")).text()).toBe("/s/one");
    expect((await load({ two: { ...entry, contacts: ["/secret"] } })).code).toBe("denied");
  });

  test("cannot run a file from outside its folder, and finds its children again after a crash", async () => {
    const folder = tempFolder({
      "outside.js": `on("x", () => 1);`,
      "app/boot.js": `await broker.spawn({ script: 'let n = 0; on("next", () => ++n);', listen: "*child" });
        on("crash", function again() { again(); });
        ${RUNNER}`,
    });
    const host = await startHost();
    const call = await mount(host, join(folder, "app/boot.js"), { contacts });
    await host.invoke("/s/child", "next");
    expect((await failure(call("crash"))).code).toBe("trapped");
    const outcome = JSON.parse(await call("run", `return broker.spawn({ script: "../outside.js", listen: "*x" })`));
    expect(outcome).toMatchObject({
      code: "invalid",
      message: expect.stringMatching(/^script: .* inside the app's folder/),
    });
    expect((await host.invoke("/s/child", "next")).text()).toBe("2");
  });
});
