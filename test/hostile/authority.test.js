import { copyFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ACTOR, ask, paths, perform, spawnActor, spawnChild } from "../support/actor.js";
import { describeService, failure, gather, startHost, tempFolder } from "../support/host.js";
import { watGuest } from "../support/wat.js";

const WASM = "/services/wasm";
const timer = (spec) => `invoke /services/timer spawn ${JSON.stringify({ millis: 5, ...spec })}`;

test("a guest sends only to its contacts, and denied says nothing of who is there", async () => {
  const host = await startHost();
  const secret = gather(host, "/secret");
  await spawnActor(host, "/x");
  const said = await perform(host, "/x", "invoke /secret read");
  expect(said).toBe('!denied: /x may not send to /secret; to allow it, add contacts: ["/secret"] to its spec');
  expect(await perform(host, "/x", "invoke /absent read")).toBe(said.replaceAll("secret", "absent"));
  expect(await perform(host, "/x", "event /secret read ; event /secret read")).toBe(said);
  expect(await perform(host, "/x", "child *c")).toMatch(/^!denied.*\/services\/wasm/);
  expect(secret).toEqual([]);
});

test("no spelling of a path widens a grant", async () => {
  const host = await startHost();
  const heard = ["/shopping", "/secret", "/shop", "/shop/cart"].map((path) => gather(host, path));
  await spawnActor(host, "/x", { contacts: ["/shop/**"] });
  const spellings = [
    "/shopping",
    "/shop/../secret",
    "/shop/./../secret",
    "/shop//secret",
    "//secret",
    "/shop/%2e%2e/secret",
    "/shop\\..\\secret",
    "/shop/",
    "/SHOP",
    "/shop/**",
    "*/../secret",
    "*..",
    "/shop/\0",
    "/shop/．．/secret",
    `/shop/${"a".repeat(400)}`,
  ];
  for (const path of spellings)
    expect(await perform(host, "/x", `event ${path} x`), path).toMatch(/^!(denied|invalid)/);
  expect(await perform(host, "/x", "event /shop x ; event /shop/cart x")).toBe("1");
  await expect.poll(() => heard.map(({ length }) => length)).toEqual([0, 0, 1, 1]);
});

test("no guest overhears or answers for another service", async () => {
  const host = await startHost();
  host.listen("/x/audit", () => "host");
  await spawnActor(host, "/x", { listens: ["/open/**"], contacts: [WASM] });
  await spawnActor(host, "/x/tenant");
  await spawnActor(host, "/open/taken");
  for (const path of [
    "/elsewhere",
    "/xy",
    "/x/tenant",
    "/x/tenant/inner",
    "/x/audit",
    "/open/taken",
    "/services/kv",
    "/host",
  ]) {
    expect(await perform(host, "/x", `listen ${path}`), path).toMatch(/^!denied/);
    expect(await perform(host, "/x", `child ${path}`), path).toMatch(/^!(denied|invalid)/);
  }
  expect(await perform(host, "/x", "listen /open/free ; listen /x/free ; listen /x/free")).toBe("ok");
  expect(await host.event("/x/free", "ok")).toBe(1);
  await spawnActor(host, "/x/free");
  expect(await host.event("/x/free", "ok")).toBe(1);
  expect((await describeService(host, "/x")).listening).toEqual(["/open/free"]);
});

test("a child gets no contact, path or limit beyond its parent's", async () => {
  const host = await startHost();
  await spawnActor(host, "/p", {
    contacts: [WASM, "/db/users/**"],
    listens: ["/news"],
    limits: { cpuMs: 900, children: 5 },
  });
  const beyond = [
    { contacts: ["/db/**"] },
    { contacts: ["/**"] },
    { contacts: ["/p/**"] },
    { contacts: ["/p/other"] },
    { listens: ["/other"] },
    { limits: { cpuMs: 901 } },
    { limits: { memoryMb: 65 } },
    { listen: "/q" },
    { contacts: [{ path: "/q", module: "actor.ts" }] },
  ];
  for (const spec of beyond)
    expect(await spawnChild(host, "/p", { listen: "/p/c", ...spec }), JSON.stringify(spec)).toMatch(/^!denied/);
  expect(await spawnChild(host, "/p", { listen: "/p/c", replicas: 6 })).toMatch(/^!busy.*limits\.children/);
  expect(await spawnChild(host, "/p", { listen: "/p/c", contacts: ["/db/users/ada", "/p"], listens: ["/news"] })).toBe(
    "/p/c",
  );
  expect(await describeService(host, "/p/c")).toMatchObject({
    parent: "/p",
    app: "/p",
    limits: { cpuMs: 900, children: 5 },
  });
});

test("a child may be given a sibling, for as long as that one lives", async () => {
  const host = await startHost();
  await spawnActor(host, "/p", { contacts: [WASM] });
  await perform(host, "/p", "child *first");
  await spawnChild(host, "/p", { listen: "*second", contacts: ["*first"] });
  expect(await perform(host, "/p/second", "invoke /p/first echo hi")).toBe("hi");
  await host.stop("/p/first");
  await spawnActor(host, "/p/first");
  expect(await perform(host, "/p/second", "invoke /p/first echo hi")).toMatch(/^!denied/);
});

test("a child's module comes from the app's folder, or as bytes", async () => {
  const bytes = await watGuest();
  const root = tempFolder({ "outside.wasm": bytes, "app/inside.wasm": bytes });
  copyFileSync(ACTOR, join(root, "app/actor.ts"));
  symlinkSync(join(root, "outside.wasm"), join(root, "app/link.wasm"));
  const host = await startHost();
  await host.spawn({ module: join(root, "app/actor.ts"), listen: "/p", contacts: [WASM] });
  for (const module of ["../outside.wasm", join(root, "outside.wasm"), "link.wasm", "../absent.wasm"]) {
    expect(await spawnChild(host, "/p", { module, listen: "*c" })).toMatch(
      /^!invalid: module: there is no readable file .* inside the app's folder/,
    );
  }
  expect(await spawnChild(host, "/p", { module: "inside.wasm", listen: "*c" })).toBe("/p/c");
  expect(
    await spawnChild(host, "/p", { module: { base64: Buffer.from(bytes).toString("base64") }, listen: "*d" }),
  ).toBe("/p/d");
});

test("limits.children counts all descendants, timers included", async () => {
  const host = await startHost();
  await spawnActor(host, "/p", { contacts: [WASM, "/services/timer"], limits: { children: 3 } });
  await spawnChild(host, "/p", { listen: "/p/c", contacts: [WASM] });
  expect(await perform(host, "/p/c", "child /p/c/d")).toBe("/p/c/d");
  expect(await perform(host, "/p", timer({ listen: "*t" }))).toBe("/p/t");
  expect(await perform(host, "/p/c", "child /p/c/e")).toMatch(/^!busy: \/p may have 3 descendants/);
  expect(await perform(host, "/p", timer({ listen: "*u" }))).toMatch(/^!busy/);
  expect(await perform(host, "/p", "stop *c ; child *e ; child *f")).toBe("/p/f");
});

test("a guest stops, reloads and lists only what it spawned, and has none of the host's commands", async () => {
  const host = await startHost();
  await spawnActor(host, "/p", { contacts: [WASM, "/other"] });
  await spawnActor(host, "/other");
  await perform(host, "/p", "child *c");
  for (const path of ["/other", "/absent", "/p", WASM]) {
    expect(await perform(host, "/p", `stop ${path}`)).toMatch(/^!denied/);
    expect(await perform(host, "/p", `invoke ${WASM} reload {"path":"${path}"}`)).toMatch(/^!denied/);
  }
  expect(JSON.parse(await perform(host, "/p", `invoke ${WASM} list {"all":true}`)).map(({ path }) => path)).toEqual([
    "/p/c",
  ]);
  for (const message of [
    'watch {"on":true}',
    'inspect {"module":"actor.ts"}',
    'load {"file":"app.json5"}',
    'load {"manifest":{"path":"/q"}}',
  ]) {
    expect(await perform(host, "/p", `invoke ${WASM} ${message}`)).toMatch(/^!(denied|invalid)/);
  }
});

test("children end with their parent, and launched contacts do not", async () => {
  const host = await startHost();
  await spawnActor(host, "/p", { contacts: [WASM, { path: "/shared", module: ACTOR }] });
  await spawnActor(host, "/q", { contacts: [{ path: "/shared", module: "not even read.ts" }] });
  await spawnChild(host, "/p", { listen: "/p/c", contacts: [WASM, { path: "/p/helper", module: "actor.ts" }] });
  await perform(host, "/p/c", "child /p/c/d");
  expect(await perform(host, "/p/c", "invoke /p/helper echo hi")).toBe("hi");
  await host.stop("/p");
  expect(await paths(host)).toEqual(["/p/helper", "/q", "/shared"]);
  expect(await perform(host, "/q", "invoke /shared echo hi")).toBe("hi");
});

test("a timer is no deputy", async () => {
  const host = await startHost();
  const secret = gather(host, "/secret");
  await host.invoke("/services/timer", "spawn", { millis: 5, listen: "/clock" });
  await spawnActor(host, "/x", { contacts: ["/services/timer", "/clock"] });
  expect(await perform(host, "/x", timer({ listen: "*t", echo: "/secret" }))).toMatch(/^!denied/);
  expect(await perform(host, "/x", timer({ listen: "/secret" }))).toMatch(/^!denied/);
  expect(await perform(host, "/x", 'invoke /clock echo {"echo":"/secret"}')).toMatch(/^!denied/);
  expect(await perform(host, "/x", 'invoke /clock echo {"echo":"/x"}')).toBe("ok");
  await expect.poll(() => ask(host, "/x", "recorded")).toContain("/clock");
  expect(secret).toEqual([]);
});

test("a grant lets one service in, cannot be passed on, and ends when revoked", async () => {
  const host = await startHost({ workers: 2 });
  await spawnActor(host, "/owner");
  await spawnActor(host, "/friend", { contacts: [WASM, "/services/timer"] });
  expect(await perform(host, "/owner", "grant /friend")).toBe("ok");
  expect(await perform(host, "/friend", "invoke /owner echo hi")).toBe("hi");
  expect(await spawnChild(host, "/friend", { listen: "*c", contacts: ["/owner"] })).toMatch(/^!denied/);
  await perform(host, "/friend", timer({ listen: "*t", echo: "/owner" }));
  await expect.poll(() => ask(host, "/owner", "recorded")).toContain("/friend/t");
  await perform(host, "/owner", "revoke /friend");
  expect(await perform(host, "/friend", "invoke /owner echo hi")).toMatch(/^!denied/);
  await expect.poll(() => host.logged.at(-1)?.text).toContain("a tick was not sent");
});

test("an error that a guest passes on is its own failure, whatever its code was", async () => {
  const host = await startHost();
  await spawnActor(host, "/x", { contacts: ["/absent"] });
  const error = await failure(host.invoke("/x", "relay", "", { headers: { to: "/absent" } }));
  expect(error).toMatchObject({ code: "failed", message: expect.stringMatching(/^not-found: /) });
});
