import { join } from "node:path";
import { expect, test } from "vitest";
import { ACTOR, ask, paths, perform, spawnActor } from "../support/actor.js";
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
