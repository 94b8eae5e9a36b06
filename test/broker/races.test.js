import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { ACTOR, ask, perform, spawnActor, spawnChild } from "../support/actor.js";
import { describeService, failure, gather, startHost, tempFolder } from "../support/host.js";

const reload = (host, path) => host.invoke("/services/wasm", "reload", { path });

/** A listener that answers at once, unless `holdNext` was called. That resolves to what lets the message go. */
function turnstile(host, path) {
  let hold = null;
  host.listen(path, () => {
    const taken = hold;
    hold = null;
    return taken ? new Promise(taken) : undefined;
  });
  return {
    holdNext: () =>
      new Promise((arrived) => {
        hold = arrived;
      }),
  };
}

test("an event that was accepted just before a stop is handled, or its loss is logged", async () => {
  const host = await startHost({ drainMs: 0 });
  const heard = gather(host, "/sink");
  await spawnActor(host, "/spinner", { limits: { cpuMs: 170_000, timeoutMs: 170_000 } });
  // A busy worker finds the order to stop before it finds the event.
  await host.event("/spinner", "do", "spin");
  for (let round = 0; round < 20; round++) {
    await spawnActor(host, "/x", { contacts: ["/sink"] });
    expect(await host.event("/x", "do", "event /sink heard")).toBe(1);
    await host.stop("/x");
  }
  const lost = () => host.logged.filter(({ text }) => text.includes("events unhandled")).length;
  await expect.poll(() => heard.length + lost(), { timeout: 5000 }).toBeGreaterThanOrEqual(20);
  expect(heard.length).toBeGreaterThan(10);
});

test("an event whose listener closes while it is on its way is counted in the log", async () => {
  const host = await startHost();
  await spawnActor(host, "/x", { contacts: ["/sink"] });
  for (let listeners = "0"; listeners === "0"; ) {
    const subscription = host.listen("/sink", () => {});
    const sent = perform(host, "/x", "event /sink heard");
    // The guest sends while this thread reads nothing.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    subscription.close();
    listeners = await sent;
  }
  const warning = { level: "warn", path: "/sink", text: expect.stringMatching(/^1 events/) };
  await expect.poll(() => host.logged, { timeout: 5000 }).toContainEqual(expect.objectContaining(warning));
});

test("a reload ends the old version's instances that are still starting", async () => {
  const host = await startHost({ drainMs: 0 });
  const gate = turnstile(host, "/gate");
  await spawnActor(host, "/x", { contacts: ["/gate"], config: "invoke /gate echo" });
  for (let round = 0; round < 5; round++) {
    await failure(perform(host, "/x", "abort now"));
    const held = gate.holdNext();
    const waiting = ask(host, "/x", "count");
    await held;
    await reload(host, "/x");
    expect(await waiting).toBe("1");
  }
  expect((await describeService(host, "/x")).instances).toBe(1);
});

test("a service that is still coming back from a lost worker does not undo a reload", async () => {
  const threads = [];
  const note = (worker) => threads.push(worker);
  process.on("worker", note);
  onTestFinished(() => process.off("worker", note));
  const host = await startHost({ drainMs: 0 });
  const gate = turnstile(host, "/gate");
  await spawnActor(host, "/x", { contacts: ["/gate"], config: "invoke /gate echo" });
  const restarting = gate.holdNext();
  await threads[0].terminate();
  const letOldStart = await restarting;

  const held = gate.holdNext();
  let isReloaded = false;
  const reloading = reload(host, "/x").then(() => {
    isReloaded = true;
  });
  const letNewStart = await held;
  letOldStart();
  expect(await ask(host, "/x", "count")).toBe("1");
  await describeService(host, "/x");
  expect(isReloaded).toBe(false);
  letNewStart();
  await reloading;
  expect(await ask(host, "/x", "count")).toBe("1");
});

test("a reloaded child that calls its waiting parent as it starts gets cycle, as a spawned one does", async () => {
  const host = await startHost();
  await spawnActor(host, "/x", { contacts: ["/services/wasm"], limits: { timeoutMs: 15_000 } });
  await spawnChild(host, "/x", { listen: "/x/child", contacts: ["/x"], config: "invoke /x echo" });
  expect(await ask(host, "/x/child", "recorded")).toMatch(/^!cycle/);
  expect(await perform(host, "/x", 'invoke /services/wasm reload {"path":"/x/child"}')).toBe("ok");
  expect(await ask(host, "/x/child", "recorded")).toMatch(/^!cycle/);
});

test("the events that a loop leaves unread are counted in the log", async () => {
  const host = await startHost();
  const messages = host.listen("/sink");
  for (const number of [1, 2, 3]) await host.event("/sink", "heard", number);
  for await (const message of messages) if (message.text() === "1") break;
  expect(host.logged.map(({ text }) => text)).toEqual(["a listener closed with 2 events unhandled"]);
});

test("a path that a changed manifest takes out of listens is no longer heard", async () => {
  const manifest = (listens) => JSON.stringify({ x: { module: ACTOR, listens } });
  const file = join(tempFolder({ "app.json": manifest(["/news", "/secrets"]) }), "app.json");
  const host = await startHost({ watch: true });
  await host.load(file);
  await perform(host, "/x", "listen /news ; listen /secrets ; listen /x/own");
  writeFileSync(file, manifest(["/news"]));
  await expect.poll(() => host.logged.some(({ text }) => text === "reloaded")).toBe(true);
  expect((await describeService(host, "/x")).listening).toEqual(["/news", "/x/own"]);
  expect(await host.event("/secrets", "ok")).toBe(0);
});
