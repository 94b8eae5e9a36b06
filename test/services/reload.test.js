import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Launcher } from "#host/services/wasm/launcher.js";
import { ACTOR, ask, latch, paths, perform, spawnChild } from "../support/actor.js";
import { describeService, failure, gather, startHost, tempFolder } from "../support/host.js";
import { RETURN, store, watGuest } from "../support/wat.js";

/** A guest whose every reply is `name`. */
const saying = (name, parts) =>
  watGuest({
    extra: `(data (i32.const 32) "${name}")`,
    handle: store(RETURN + 8, 32) + store(RETURN + 12, name.length),
    ...parts,
  });

const errors = (host) =>
  host.logged
    .filter(({ level }) => level === "error")
    .map(({ text }) => text)
    .join("\n");

/** Calls `target` from several loops until the function returned is called, which gives the distinct results in order. */
function load(host, target, command = "echo", body = "") {
  const results = [];
  let running = true;
  const loop = async () => {
    while (running) {
      const result = await ask(host, target, command, body).catch(({ code }) => `!${code}`);
      if (result !== results.at(-1)) results.push(result);
      if (result === "!stopped") return;
    }
  };
  const loops = Promise.all(Array.from({ length: 8 }, loop));
  const finish = async () => {
    running = false;
    await loops;
    return results;
  };
  return Object.assign(finish, { results });
}

test("reload swaps between messages: under load none fails, and none goes back to the old version", async () => {
  const host = await startHost();
  const module = join(tempFolder({ "a.wasm": await saying("v0") }), "a.wasm");
  await host.spawn({ module, listen: "/a" });
  const finish = load(host, "/a");
  for (const version of ["v1", "v2", "v3"]) {
    writeFileSync(module, await saying(version));
    await host.invoke("/services/wasm", "reload", { path: "/a" });
    expect(await ask(host, "/a", "echo")).toBe(version);
    await expect.poll(() => finish.results).toContain(version);
  }
  expect(await finish()).toEqual(["v0", "v1", "v2", "v3"]);
});

test("a message in hand finishes on the old version, before the new one takes the next", async () => {
  const host = await startHost();
  const gate = latch(host, "/gate");
  await host.spawn({ module: ACTOR, listen: "/a", contacts: ["/gate"] });
  await ask(host, "/a", "count");
  const order = [];
  const calls = [perform(host, "/a", "invoke /gate x old"), ask(host, "/a", "count")].map((call) =>
    call.then((text) => order.push(text)),
  );
  await expect.poll(() => gate.arrived).toBe(1);
  await host.invoke("/services/wasm", "reload", { path: "/a" });
  gate.open();
  await Promise.all(calls);
  expect(order).toEqual(["old", "1"]);
});

test("a version that does not build or does not start leaves the old one serving", async () => {
  const host = await startHost();
  const module = join(tempFolder({ "a.wasm": await saying("old") }), "a.wasm");
  await host.spawn({ module, listen: "/a" });
  for (const [content, code] of [
    ["garbage", "rejected"],
    [await saying("new", { start: "unreachable" }), "trapped"],
  ]) {
    writeFileSync(module, content);
    expect((await failure(host.invoke("/services/wasm", "reload", { path: "/a" }))).code).toBe(code);
    expect(await ask(host, "/a", "echo")).toBe("old");
  }
});

test("watch follows a source and its imports, saves by rename, and a fix in a file that is new", async () => {
  const main = (from) => `import { Message, Reply, on } from "ringfence/guest-sdk";
    export * from "ringfence/guest-sdk/exports";
    import { NAME } from "./${from}";
    on("echo", (_: Message): Reply => Reply.text(NAME));`;
  const folder = tempFolder({ "main.ts": main("name"), "name.ts": 'export const NAME = "one";' });
  const host = await startHost({ watch: true });
  await host.spawn({ module: join(folder, "main.ts"), listen: "/a" });
  const poll = (read) => expect.poll(read, { timeout: 170_000 });

  writeFileSync(join(folder, "name.ts~"), 'export const NAME = "two";');
  renameSync(join(folder, "name.ts~"), join(folder, "name.ts"));
  await poll(() => ask(host, "/a", "echo")).toBe("two");

  writeFileSync(join(folder, "other.ts"), "\nexport const NAME = ;");
  writeFileSync(join(folder, "main.ts"), main("other"));
  await poll(() => errors(host)).toMatch(/the old version serves on[\s\S]*other\.ts:2:/);
  expect(await ask(host, "/a", "echo")).toBe("two");

  writeFileSync(join(folder, "other.ts"), 'export const NAME = "three";');
  await poll(() => ask(host, "/a", "echo")).toBe("three");
});

test("watch follows a launched contact, and can be turned on later", async () => {
  const folder = tempFolder({ "a.wasm": await saying("a"), "b.wasm": await saying("b1") });
  const host = await startHost();
  await host.spawn({
    module: join(folder, "a.wasm"),
    listen: "/a",
    contacts: [{ path: "/b", module: join(folder, "b.wasm") }],
  });
  await host.invoke("/services/wasm", "watch", { on: true });
  writeFileSync(join(folder, "b.wasm"), await saying("b2"));
  await expect.poll(() => ask(host, "/b", "echo")).toBe("b2");
  await expect.poll(() => host.logged.map(({ path, text }) => `${path} ${text}`)).toEqual(["/b reloaded"]);
});

test("a changed manifest adds, changes and removes only what differs, and fails no message", async () => {
  const folder = tempFolder({ "one.wasm": await saying("one"), "two.wasm": await saying("two") });
  const file = join(folder, "app.json5");
  const write = (entries) => writeFileSync(file, JSON.stringify({ path: "/app", same: { module: ACTOR }, ...entries }));
  const clock = (echo) => ({ target: "/services/timer", millis: 5, echo });
  write({ a: { module: "one.wasm" }, gone: { module: "one.wasm" }, clock: clock("/first") });
  const host = await startHost({ workers: 2, watch: true });
  const [, ticks] = [gather(host, "/first"), gather(host, "/second")];
  await host.load(file);
  await ask(host, "/app/same", "count");
  const finishes = [load(host, "/app/a"), load(host, "/app/clock", "echo", { echo: "/first" })];

  write({ a: { module: "two.wasm", replicas: 2 }, added: { module: "one.wasm" }, clock: clock("/second") });
  await expect.poll(() => paths(host)).toEqual(["/app/a", "/app/added", "/app/clock", "/app/same"]);
  await expect.poll(() => ticks.length).toBeGreaterThan(0);
  await expect.poll(async () => (await describeService(host, "/app/a")).workers).toHaveLength(2);
  await expect.poll(() => finishes[0].results).toContain("two");

  write({ a: { module: "one.wasm", limits: { cpuMS: 1 } } });
  await expect.poll(() => errors(host)).toContain('app.json5: a: unknown key "limits.cpuMS"');
  expect(await paths(host)).toHaveLength(4);

  write({ a: { module: "one.wasm" }, clock: clock("/second") });
  await expect.poll(() => paths(host)).toEqual(["/app/a", "/app/clock", "/app/same"]);
  expect(await ask(host, "/app/same", "count")).toBe("2");
  const [replies, echoes] = await Promise.all(finishes.map((finish) => finish()));
  expect(new Set(replies)).toEqual(new Set(["one", "two"]));
  expect(echoes).toEqual([""]);
});

test("a child is stopped when a changed manifest takes away a right that it was given", async () => {
  const file = join(tempFolder({ "actor.ts": readFileSync(ACTOR) }), "app.json5");
  const write = (...contacts) =>
    writeFileSync(file, JSON.stringify({ p: { module: "actor.ts", contacts: ["/services/wasm", ...contacts] } }));
  write("/secret");
  const host = await startHost({ watch: true });
  await host.load(file);
  await spawnChild(host, "/p", { listen: "/p/plain" });
  expect(await spawnChild(host, "/p", { listen: "/p/knowing", contacts: ["/secret"] })).toBe("/p/knowing");
  write();
  await expect.poll(() => paths(host)).toEqual(["/p", "/p/plain"]);
});

test("watch sees a save that was made while the first version was on its way up", async () => {
  const scripting = { target: "/services/scripting" };
  const manifest = (more) => JSON.stringify({ a: { ...scripting, script: "a.js", contacts: ["/gate"] }, ...more });
  const folder = tempFolder({ "a.js": 'await broker.invoke("/gate", "x"); on("echo", () => 1);', app: manifest() });
  const host = await startHost({ watch: true });
  const gate = latch(host, "/gate");
  const loaded = host.load(join(folder, "app"));
  await expect.poll(() => gate.arrived).toBe(1);
  writeFileSync(join(folder, "a.js"), 'on("echo", () => 2);');
  writeFileSync(join(folder, "app"), manifest({ b: { ...scripting, script: "0;" } }));
  gate.open();
  await loaded;
  await expect.poll(() => paths(host)).toEqual(["/a", "/b"]);
  await expect.poll(() => ask(host, "/a", "echo")).toBe("2");
});

test("watch leaves alone a guest whose files were saved as they were", async () => {
  const counter = 'let n = 0; on("count", () => ++n);';
  const folder = tempFolder({ "a.js": counter, "b.js": 'on("echo", () => 1);' });
  const host = await startHost({ watch: true });
  for (const name of "ab") await host.spawn({ script: join(folder, `${name}.js`), listen: `/${name}` });
  await ask(host, "/a", "count");
  writeFileSync(join(folder, "a.js"), counter);
  for (const version of ["2", "3"]) {
    writeFileSync(join(folder, "b.js"), `on("echo", () => ${version});`);
    await expect.poll(() => ask(host, "/b", "echo")).toBe(version);
  }
  expect(await ask(host, "/a", "count")).toBe("2");
});

describe("reload with a manifest's file", () => {
  async function running(files, manifest) {
    const folder = tempFolder({ ...files, "app.json5": JSON.stringify(manifest) });
    const file = join(folder, "app.json5");
    const host = await startHost();
    await host.load(file);
    const apply = (changed) => {
      writeFileSync(file, JSON.stringify(changed));
      return host.invoke("/services/wasm", "reload", { file });
    };
    return { host, folder, apply };
  }
  const script = 'let n = 0; on("echo", () => [broker.config, ++n]);';
  const guest = (more) => ({ target: "/services/scripting", script, ...more });

  test("launches and changes contacts, which keep running as they become entries and back", async () => {
    const { host, apply } = await running({}, { a: guest({ contacts: ["/db"] }) });
    const launching = (config) => ({ a: guest({ contacts: [{ path: "/db", script, config }] }) });
    const seen = [];
    for (const manifest of [launching(1), launching(2), { ...launching(2), db: guest({ config: 2 }) }, launching(2)]) {
      await apply(manifest);
      seen.push(await ask(host, "/db", "echo"));
    }
    expect(seen).toEqual(["[1,1]", "[2,1]", "[2,2]", "[2,3]"]);
  });

  test("takes changed code, another kind of guest, and top-level limits", async () => {
    const clock = { target: "/services/timer", millis: 1e6 };
    const a = { module: "a.wasm" };
    const { host, folder, apply } = await running({ "a.wasm": await saying("one") }, { a, clock });
    writeFileSync(join(folder, "a.wasm"), await saying("two"));
    await apply({ a, clock });
    expect(await ask(host, "/a", "echo")).toBe("two");
    await apply({ a: guest(), clock, limits: { mailbox: 7 } });
    expect(await describeService(host, "/a")).toMatchObject({ kind: "script", limits: { mailbox: 7 } });
    expect(await describeService(host, "/clock")).toMatchObject({ limits: { mailbox: 7 } });
  });

  test("lets a new version use its new rights as it starts, and takes them back if it fails", async () => {
    const { host, apply } = await running({}, { a: guest() });
    const listening = (more) => ({ a: guest({ script: `await broker.listen("/news"); ${more}`, listens: ["/news"] }) });
    expect((await failure(apply(listening('throw "broken"')))).message).toContain("failed to start: broken");
    expect(await host.event("/news", "echo")).toBe(0);
    expect(await describeService(host, "/a")).toMatchObject({ listening: [] });
    await apply(listening(script));
    expect(await ask(host, "/news", "echo")).toBe("[null,1]");
  });

  test("lets a new version replace the children that it spawns differently, and no others", async () => {
    const child = (name, more) => `await broker.spawn(${JSON.stringify({ script, listen: `/a/${name}`, ...more })});`;
    const boot = (n, last = "") => ({
      a: guest({
        contacts: ["/services/scripting", "/services/timer"],
        script: `${child("same")} ${child("swapped", { config: n })} ${child("wider", { replicas: n })}
          const timer = (millis) => broker.spawn({ target: "/services/timer", listen: "/a/clock", millis });
          await timer(${n}e6);
          on("again", () => timer(9e6).catch(({ code }) => code));
          on("crash", function again() { again(); });
          ${last}`,
      }),
    });
    const { host, apply } = await running({}, boot(1));
    const details = async (name) => (await describeService(host, `/a/${name}`)).details;
    expect([await ask(host, "/a", "again"), await ask(host, "/a/same", "echo")]).toEqual(["invalid", "[null,1]"]);
    const finish = load(host, "/a/swapped");
    await apply(boot(2));
    expect((await finish()).filter((result) => result[0] === "!")).toEqual([]);
    expect(JSON.parse(await ask(host, "/a/swapped", "echo"))[0]).toBe(2);
    expect([await ask(host, "/a", "again"), await ask(host, "/a/same", "echo")]).toEqual(["invalid", "[null,2]"]);
    expect([await details("clock"), await details("wider")]).toMatchObject([{ millis: 2e6 }, { replicas: 2 }]);

    // The version that serves on can still start again, over what the failed one left.
    await failure(apply(boot(3, 'throw "broken"')));
    await failure(ask(host, "/a", "crash"));
    expect(await ask(host, "/a", "again")).toBe("invalid");
    expect(await details("clock")).toMatchObject({ millis: 2e6 });
  });

  test.each([
    ["a new child", "/a/new"],
    ["a child's new version", "/a/old"],
  ])("denies %s a right that its parent lost while it was being built", async (_, listen) => {
    const parent = (more) => ({
      a: guest({
        script: 'on("spawn", (message) => broker.spawn(message.json()).catch(({ code }) => code));',
        contacts: ["/services/scripting", more],
      }),
    });
    const { host, apply } = await running({}, parent("/first"));
    await ask(host, "/a", "spawn", { script, listen: "/a/old" });
    await apply(parent("/secret"));
    const { admit } = Launcher.prototype;
    const held = vi.spyOn(Launcher.prototype, "admit").mockImplementationOnce(async function (...given) {
      await apply(parent("/last"));
      return admit.apply(this, given);
    });
    onTestFinished(() => held.mockRestore());
    expect(await ask(host, "/a", "spawn", { script, listen, contacts: ["/secret"] })).toBe("denied");
    expect(await paths(host)).toEqual(["/a", "/a/old"]);
    expect((await describeService(host, "/a/old")).contacts).toEqual([]);
  });

  test("is refused for a new path, for a file that was not loaded, and to a guest", async () => {
    const asking = 'on("ask", () => broker.invoke("/services/wasm", "reload", { file: "x" }).catch((e) => e.code));';
    const { host, apply } = await running({}, { a: guest({ script: asking, contacts: ["/services/wasm"] }) });
    expect((await failure(apply({ path: "/moved" }))).message).toContain("app.json5: path: it was /; restart");
    expect((await failure(host.invoke("/services/wasm", "reload", { file: "other" }))).code).toBe("not-found");
    expect(await ask(host, "/a", "ask")).toBe("denied");
  });
});
