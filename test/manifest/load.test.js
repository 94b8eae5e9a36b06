import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Host } from "#host/embedding/host.js";
import { SpecReader } from "#host/services/wasm/spec.js";
import { ACTOR, ask, latch, paths, perform, spawnActor } from "../support/actor.js";
import { describeService, failure, startHost, tempFolder } from "../support/host.js";
import { watGuest } from "../support/wat.js";

test("a file's names are relative to it, and its top level applies to every service", async () => {
  const manifest = `{ path: "/shop", contacts: ["*b"], limits: { cpuMs: "700", mailbox: 9 },
    a: { module: "lib/echo.wasm", contacts: "/x", limits: { mailbox: 5 } }, b: { module: "lib/echo.wasm", listen: "*" } }`;
  const folder = tempFolder({ "app.json5": manifest, "lib/echo.wasm": await watGuest() });
  const host = await startHost();
  expect(await host.load(join(folder, "app.json5"))).toEqual({ path: "/shop", services: ["/shop/a", "/shop"] });
  expect(await describeService(host, "/shop/a")).toMatchObject({
    app: "/shop",
    contacts: ["/x", "/shop/b"],
    limits: { cpuMs: 700, mailbox: 5 },
  });
  expect(await describeService(host, "/shop")).toMatchObject({
    contacts: ["/shop/b"],
    limits: { cpuMs: 700, mailbox: 9 },
  });
});

test.each([1, 2])("no message is lost to the order of the entries, on %i workers", async (workers) => {
  const host = await startHost({ workers });
  await host.load({
    path: "/app",
    contacts: ["*/**"],
    note: { target: "*last", command: "record", from: "manifest" },
    first: { module: ACTOR, config: "event *news record early ; invoke *last echo hi ; invoke *clock echo {}" },
    clock: { target: "/services/timer", millis: 1e6 },
    last: { module: ACTOR, listens: ["*news"], config: "sleep 30 ; listen *news" },
  });
  expect(await ask(host, "/app/first", "recorded")).toMatch(/^!invalid: echo: is required/);
  expect(await ask(host, "/app/last", "recorded")).toBe('ok,early,{"from":"manifest"}');
});

test("services that call each other as they start do not hang the load", async () => {
  const host = await startHost();
  await host.load({
    contacts: ["/**"],
    a: { module: ACTOR, config: "invoke /b echo hi" },
    b: { module: ACTOR, config: "invoke /a echo hi" },
  });
  const results = [await ask(host, "/a", "recorded"), await ask(host, "/b", "recorded")];
  expect(results.map((result) => result.split(":")[0]).sort()).toEqual(["!cycle", "hi"]);
});

test.each([
  ["invalid", "manifest: bad: module: there is no", { module: "absent.ts" }],
  ["invalid", 'manifest: bad: unknown key "replica"; did you mean "replicas"?', { module: ACTOR, replica: 2 }],
  ["invalid", "manifest: bad: listen: a service is already at /taken", { module: ACTOR, listen: "/taken" }],
  ["trapped", "manifest: bad: /app/bad aborted: no", { module: ACTOR, config: "abort no" }],
  ["invalid", "manifest: bad: millis:", { target: "/services/timer", millis: -1 }],
  ["not-found", "manifest: bad: nobody is at /services/timmer", { target: "/services/timmer", millis: 1 }],
  ["unknown-command", "manifest: bad: /app/good has no command", { target: "*good", command: "nothing" }],
])("loading is all or nothing: %s, %s", async (code, message, bad) => {
  const host = await startHost();
  await spawnActor(host, "/taken");
  const good = { module: ACTOR, contacts: [{ path: "/launched", module: ACTOR }] };
  const error = await failure(host.load({ path: "/app", good, clock: { target: "/services/timer", millis: 5 }, bad }));
  expect(error).toMatchObject({ code, message: expect.stringContaining(message) });
  expect(await paths(host)).toEqual(["/taken"]);
});

test("a contact that the top level launches is launched once", async () => {
  const host = await startHost();
  await host.load({ contacts: [{ path: "/db", module: ACTOR }], a: { module: ACTOR }, b: { module: ACTOR } });
  expect([await perform(host, "/a", "invoke /db count"), await perform(host, "/b", "invoke /db count")]).toEqual([
    "1",
    "2",
  ]);
});

test("a guest loads a manifest with its own rights, and cannot read the environment", async () => {
  const host = await startHost();
  await spawnActor(host, "/boot", { contacts: ["/services/wasm"] });
  const load = (manifest) => ask(host, "/boot", "invoke", `/services/wasm load ${JSON.stringify({ manifest })}`);
  expect(await load({ clock: { target: "/services/timer", millis: 5 } })).toMatch(/^!denied/);
  const config = { path: ["$", "{PATH}"].join("") };
  expect(await load({ a: { module: "actor.ts", contacts: ["*b"], config }, b: { module: "actor.ts" } })).toContain(
    "/boot/a",
  );
  expect(JSON.parse(await ask(host, "/boot/a", "config"))).toEqual(config);
  expect(await perform(host, "/boot/a", "invoke *b echo hi")).toBe("hi");
});

test("config may nest as deeply in a manifest as in a spawn", async () => {
  const host = await startHost();
  const module = await watGuest();
  const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));
  const ways = [
    (config) => host.spawn({ module, listen: "/a", config }),
    (config) => host.load({ b: { module, config } }),
  ];
  for (const way of ways) {
    expect((await failure(way(nested(257)))).message).toContain("config: is nested too deep; keep it to 256 levels");
    await way(nested(256));
  }
  expect(await paths(host)).toEqual(["/a", "/b"]);
});

describe("a guest's manifest", () => {
  const script = `on("load", (m) => broker.load(m.json()));
    on("both", async (m) => {
      const loading = broker.load(m.json()).catch(({ code }) => code);
      await broker.spawn({ script: "0;", listen: "*bystander" });
      await broker.invoke("/done", "x");
      return loading;
    });`;
  const boot = { script, listen: "/boot", contacts: ["/services/wasm", "/services/scripting", "/gate", "/done"] };
  const entry = { target: "/services/scripting", script: "0;" };

  test("that fails takes nothing else with it", async () => {
    const host = await startHost();
    const [gate, done] = [latch(host, "/gate"), latch(host, "/done")];
    await host.spawn(boot);
    const manifest = { a: entry, wait: { target: "/gate", command: "x" }, bad: { target: "*a", command: "x" } };
    const outcome = ask(host, "/boot", "both", manifest);
    await expect.poll(() => [gate.arrived, done.arrived]).toEqual([1, 1]);
    for (const each of [gate, done]) each.open();
    expect(await outcome).toBe("unknown-command");
    expect(await paths(host)).toEqual(["/boot", "/boot/bystander"]);
  });

  test("finds its services again when it is loaded twice, as after a crash", async () => {
    const host = await startHost();
    await host.spawn(boot);
    const manifest = { contacts: [{ path: "*db", script: "0;" }], a: entry, b: entry };
    for (const _ of [1, 2]) {
      expect(JSON.parse(await ask(host, "/boot", "load", manifest)).services).toEqual([
        "/boot/a",
        "/boot/b",
        "/boot/db",
      ]);
    }
  });

  test("is refused unread past the guests that could fit", async () => {
    const host = await startHost();
    await host.spawn({ ...boot, limits: { children: 2 } });
    const error = await failure(host.invoke("/boot", "load", { a: entry, b: entry, c: { ...entry, unread: 1 } }));
    expect(error.message).toContain("busy: manifest: c: /boot may have 2 descendants");
  });
});

test("the contacts of a top level are read once, however many entries share them", async () => {
  const { broker } = Host.contextOf(await startHost());
  const reader = new SpecReader(broker, broker.registry.createTrusted(broker.registry.host.app));
  const contacts = [{ path: "/db", module: { base64: "AAAA" } }];
  const [a, b] = ["/a", "/b"].map((listen) => reader.read({ module: "a.ts", listen, contacts }, "wasm"));
  expect(a.launches).toHaveLength(1);
  expect(b.launches[0]).toBe(a.launches[0]);
});
