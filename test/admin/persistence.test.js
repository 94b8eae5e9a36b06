import { copyFileSync, cpSync, mkdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { describe, expect, test } from "vitest";
import { connect } from "#host/admin/client.js";
import { startControl } from "#host/admin/control.js";
import { Host } from "#host/embedding/host.js";
import { describeService, failure, gather, startHost, tempFolder } from "../support/host.js";
import { ask, PARROT, startControlled } from "./setting.js";

const WASM = "/services/wasm";
const TIMER = "/services/timer";

const saved = (data) => JSON.parse(readFileSync(join(data, "spawned.json"), "utf8")).spawns;
const running = async (host) => (await host.invoke(WASM, "list")).json().map(({ path }) => path);

async function restart({ host, data }, options) {
  await host.close();
  return startControlled({ data, ...options });
}

function edit({ control, authorized }, path, changes) {
  const options = { method: "PATCH", headers: authorized, body: JSON.stringify(changes) };
  return ask(`${control.url}/v1/spawned?path=${path}`, options);
}

describe("a restart", () => {
  test("brings back what was spawned through the control API and not stopped", async () => {
    const first = await startControlled();
    const { client, host, data } = first;
    const module = relative(process.cwd(), PARROT);
    await client.invoke(WASM, "spawn", { module, listen: "/parrot", contacts: [{ path: "/friend", module }] });
    await client.invoke(WASM, "stop", { path: "/friend" });
    await client.invoke("/service/timer", "spawn", { listen: "*clock", millis: 60_000 });
    await client.invoke(TIMER, "spawn", { listen: "/stopped", millis: 60_000 });
    await client.invoke("/service/wasm", "stop", { path: "*stopped" });
    await client.invoke(TIMER, "spawn", { listen: "/passing", millis: 60_000 }, { persist: false });
    await host.invoke(TIMER, "spawn", { listen: "/embedded", millis: 60_000 });
    await failure(client.invoke(TIMER, "spawn", { listen: "/refused" }));
    await failure(client.invoke(TIMER, "spawn", { listen: "/clock", millis: 5 }));

    expect(statSync(join(data, "spawned.json")).mode & 0o777).toBe(0o600);
    expect(saved(data)[0].spec).toMatchObject({ module: PARROT, contacts: [{ module: PARROT }] });
    const second = await restart(first);
    expect(await running(second.host)).toEqual(["/clock", "/friend", "/parrot"]);
    expect((await second.client.invoke("/parrot", "relay", "/friend say hello")).text()).toBe("hello");
    expect((await describeService(second.host, "/clock")).details.millis).toBe(60_000);
  });

  test("loses none of many spawns made at once", async () => {
    const first = await startControlled();
    const paths = Array.from({ length: 100 }, (_, index) => `/clock-${index}`);
    await Promise.all(paths.map((listen) => first.client.invoke(TIMER, "spawn", { listen, millis: 60_000 })));
    expect(saved(first.data)).toHaveLength(100);
    expect(await running((await restart(first)).host)).toEqual(paths.sort());
  });

  test("does not spawn twice what was spawned while the manifest loaded", async () => {
    const context = Host.contextOf(await startHost());
    const control = await startControl(context);
    await (await connect(context.settings.data)).invoke(TIMER, "spawn", { listen: "/early", millis: 60_000 });
    expect(await control.restore()).toEqual({ restored: [], failed: [] });
  });

  test("brings back a service that needs one saved after it", async () => {
    const first = await startControlled();
    const spawnBase = () => first.client.invoke(WASM, "spawn", { module: PARROT, listen: "/base" });
    await spawnBase();
    await first.client.invoke(WASM, "spawn", { module: PARROT, listen: "/top", contacts: "/base", config: "/base" });
    await first.client.invoke(WASM, "stop", { path: "/base" });
    await spawnBase();
    expect((await restart(first)).restored).toEqual({ restored: ["/base", "/top"], failed: [] });
  });

  test("logs and keeps one that cannot come back, until it can or is stopped", async () => {
    const module = join(tempFolder(), "parrot.ts");
    copyFileSync(PARROT, module);
    const first = await startControlled();
    await first.client.invoke(WASM, "spawn", { module, listen: "/parrot" });
    await first.client.invoke(TIMER, "spawn", { listen: "/clock", millis: 60_000 });
    rmSync(module);

    const second = await restart(first, { manifest: { clock: { target: TIMER, millis: 50_000 } } });
    expect(second.restored.failed.map(({ path }) => path)).toEqual(["/parrot", "/clock"]);
    expect(second.host.logged).toContainEqual(
      expect.objectContaining({ level: "error", path: "/parrot", text: expect.stringContaining("did not come back") }),
    );
    expect((await describeService(second.host, "/clock")).details.millis).toBe(50_000);
    await second.client.invoke(TIMER, "spawn", { listen: "/other", millis: 60_000 });

    copyFileSync(PARROT, module);
    const third = await restart(second);
    expect(await running(third.host)).toEqual(["/clock", "/other", "/parrot"]);

    rmSync(module);
    const fourth = await restart(third);
    await fourth.client.invoke(WASM, "stop", { path: "/parrot" });
    expect(saved(fourth.data).map(({ path }) => path)).toEqual(["/clock", "/other"]);
    expect((await failure(fourth.client.invoke(WASM, "stop", { path: "/parrot" }))).code).toBe("not-found");
  });
});

describe("the file", () => {
  test("of format 1 is read, and is what a host still writes", async () => {
    const fixture = join(import.meta.dirname, "format-1");
    const data = tempFolder();
    cpSync(fixture, data, { recursive: true });
    const { host, restored } = await startControlled({ data });
    const ticks = gather(host, "/ticks");
    expect(restored.restored).toEqual(["/clock", "/nightly"]);
    await expect.poll(() => ticks.length).toBeGreaterThan(0);

    const fresh = await startControlled();
    for (const { target, spec } of saved(fixture)) await fresh.client.invoke(target, "spawn", spec);
    expect(saved(fresh.data)).toEqual(saved(fixture));
  });

  test("is read after an editor has saved it as UTF-16", async () => {
    const text = readFileSync(join(import.meta.dirname, "format-1", "spawned.json"), "utf8");
    const data = tempFolder({ "spawned.json": Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le") });
    expect((await startControlled({ data })).restored.restored).toEqual(["/clock", "/nightly"]);
  });

  test.each([
    ['{"version":2,"spawns":[]}', /newer Ringfence/],
    ['{"version":1,"spawns":[{"password": hunter2', /not JSON/],
    ['{"version":1,"spawns":[{"path":"/a"}]}', /spawns\[0\]/],
    ["null", /"version": 1/],
  ])("%s is refused and left as it is", async (text, why) => {
    const data = tempFolder({ "spawned.json": text });
    const { message } = await failure(startControlled({ data }));
    expect(message).toMatch(why);
    expect(message).not.toMatch("hunter2");
    expect(readFileSync(join(data, "spawned.json"), "utf8")).toBe(text);
  });

  test("that cannot be written is reported, and catches up later", async () => {
    const { client, data } = await startControlled();
    mkdirSync(join(data, "spawned.json.draft"));
    const error = await failure(client.invoke(TIMER, "spawn", { listen: "/a", millis: 60_000 }));
    expect(error.message).toMatch(/^\/a is running, but was not saved/);
    rmSync(join(data, "spawned.json.draft"), { recursive: true });
    await client.invoke(TIMER, "spawn", { listen: "/b", millis: 60_000 });
    expect(saved(data).map(({ path }) => path)).toEqual(["/a", "/b"]);
  });
});

describe("an edit", () => {
  test("changes the keys given, keeps the rest, and shows no value", async () => {
    const setting = await startControlled();
    const { client, host, control, authorized, data } = setting;
    await client.invoke(TIMER, "spawn", { listen: "/clock", millis: 60_000, echo: "/private" });
    expect((await edit(setting, "/clock", { millis: null, cron: "0 3 * * *" })).status).toBe(204);
    expect((await describeService(host, "/clock")).details).toEqual({ cron: "0 3 * * *", echo: ["/private"] });
    expect(saved(data)[0].spec).toEqual({ listen: "/clock", cron: "0 3 * * *", echo: "/private" });
    expect((await ask(`${control.url}/v1/spawned`, { headers: authorized })).json()).toEqual([
      { path: "/clock", target: TIMER, keys: ["listen", "echo", "cron"], error: null },
    ]);
  });

  test("that is refused leaves the old service, and no message fails meanwhile", async () => {
    const setting = await startControlled();
    const { client, host, data } = setting;
    await client.invoke(WASM, "spawn", { module: PARROT, listen: "/parrot" });
    let answer;
    const editing = edit(setting, "/parrot", { replicas: 0 }).then((response) => {
      answer = response.json();
    });
    while (!answer) expect((await host.invoke("/parrot", "say", "here")).text()).toBe("here");
    await editing;
    expect(answer).toMatchObject({ code: "invalid", message: expect.stringMatching(/^replicas/) });
    expect((await host.invoke("/parrot", "say", "still")).text()).toBe("still");
    expect(saved(data)[0].spec).toEqual({ module: PARROT, listen: "/parrot" });
  });

  test("cannot move a service, or change a manifest's", async () => {
    const setting = await startControlled({ manifest: { own: { target: TIMER, millis: 60_000 } } });
    await setting.client.invoke(TIMER, "spawn", { listen: "/clock", millis: 60_000 });
    expect((await edit(setting, "/clock", { listen: "/moved" })).json().message).toMatch(/cannot move/);
    expect((await edit(setting, "/clock", [])).status).toBe(400);
    expect((await edit(setting, "/own", { millis: 5 })).json().message).toMatch(/in its manifest/);
  });
});
