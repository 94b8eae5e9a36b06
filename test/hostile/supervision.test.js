import { parse } from "@bytecodealliance/jco-transpile/wasm-tools";
import { expect, onTestFinished, test } from "vitest";
import { Host } from "#host/embedding/host.js";
import { DEFAULT_LIMITS } from "#host/protocol/limits.js";
import { ask, latch, paths, perform, spawnActor } from "../support/actor.js";
import { describeService, failure, startHost } from "../support/host.js";
import { COMMAND, constants, RESULT, watGuest } from "../support/wat.js";
import { startGallery } from "./gallery.js";

test("a crashed guest is replaced by a fresh instance, and its waiting messages stay", async () => {
  const host = await startGallery();
  await spawnActor(host, "/x", { config: "record started", limits: { cpuMs: 200 } });
  const calls = [
    ask(host, "/x", "count"),
    perform(host, "/x", "abort"),
    ask(host, "/x", "count"),
    perform(host, "/x", "spin"),
    ask(host, "/x", "count"),
    ask(host, "/x", "recorded"),
  ];
  const results = await host.besideNeighbour(Promise.all(calls.map((call) => call.catch(({ code }) => code))));
  expect(results).toEqual(["1", "trapped", "1", "cpu-limit", "1", "started,started"]);
  expect(await describeService(host, "/x")).toMatchObject({
    state: "running",
    restarts: 2,
    failed: 2,
    lastError: { code: "cpu-limit" },
  });
});

test("a restarted guest gets the children and listeners that it already has", async () => {
  const host = await startHost();
  await spawnActor(host, "/p", { config: "listen *inbox ; child *c", contacts: ["/services/wasm"] });
  await ask(host, "/p/c", "count");
  await failure(perform(host, "/p", "abort"));
  expect(await ask(host, "/p/inbox", "recorded")).toBe("/p/c");
  expect(await ask(host, "/p/c", "count")).toBe("2");
});

test("a crash loop backs off, and a good message ends it", async () => {
  const host = await startGallery();
  await spawnActor(host, "/x");
  for (let crash = 0; crash < 11; crash++) await host.event("/x", "do", "abort again");
  await host.besideNeighbour(
    expect
      .poll(() => describeService(host, "/x"))
      .toMatchObject({ state: "backoff", lastError: { code: "trapped" } })
      .then(),
  );
  expect(await ask(host, "/x", "echo", "back")).toBe("back");
  expect(await describeService(host, "/x")).toMatchObject({ state: "running", restarts: 11 });
});

test("a service that can no longer start tells its callers why", async () => {
  const host = await startHost();
  const db = host.listen("/db", () => {});
  const extra = '(data (i32.const 32) "/db")';
  const start = `(call $invoke ${constants(32, 3)} ${COMMAND} ${constants(0, 0, 0, 0, 0, RESULT)})
    (if (i32.load8_u (i32.const ${RESULT})) (then unreachable))`;
  await host.spawn({
    module: await watGuest({ extra, start, handle: "(if (local.get $length) (then unreachable))" }),
    listen: "/x",
    contacts: ["/db"],
  });
  db.close();
  await failure(host.invoke("/x", "echo", "crash"));
  expect((await failure(host.invoke("/x", "echo"))).code).toBe("trapped");
  host.listen("/db", () => {});
  expect(await ask(host, "/x", "echo")).toBe("");
});

test("stop fails waiting invokes, lets accepted events finish, and leaves nothing pending", async () => {
  const host = await startHost();
  const gate = latch(host, "/gate");
  await spawnActor(host, "/x", { contacts: ["/gate"] });
  const calls = [perform(host, "/x", "invoke /gate x"), host.invoke("/x", "echo")].map(failure);
  await host.event("/x", "record");
  await expect.poll(() => gate.arrived).toBe(1);
  await host.stop("/x");
  expect((await Promise.all(calls)).map(({ code }) => code)).toEqual(["stopped", "stopped"]);
  expect(host.logged.map(({ text }) => text)).toEqual(["it was stopped with 1 events unhandled"]);
  expect((await failure(host.stop("/x"))).code).toBe("not-found");
  expect((await failure(host.stop("/services/wasm"))).code).toBe("not-found");
  gate.open();
});

test("a service that is stopped as it starts fails its spawn", async () => {
  const host = await startHost();
  const gate = latch(host, "/gate");
  const spawning = failure(spawnActor(host, "/x", { config: "invoke /gate x", contacts: ["/gate"] }));
  await expect.poll(() => gate.arrived).toBe(1);
  expect((await describeService(host, "/x")).state).toBe("starting");
  await host.stop("/x");
  expect((await spawning).code).toBe("stopped");
  expect(await paths(host)).toEqual([]);
  gate.open();
});

/** A host with `/one` on its first worker and `/two` on its second. */
async function twoWorkers() {
  const threads = [];
  const note = (worker) => threads.push(worker);
  process.on("worker", note);
  onTestFinished(() => process.off("worker", note));
  const host = await startHost({ workers: 2, drainMs: 0 });
  const gate = latch(host, "/gate");
  await spawnActor(host, "/one", { contacts: ["/two"] });
  await spawnActor(host, "/two", { contacts: ["/one"] });
  await Promise.all([ask(host, "/one", "count"), ask(host, "/two", "count")]);
  return { host, gate, threads };
}

/** Breaks one of the two workers, and checks that its service comes back and that the other never noticed. */
async function expectRecovery({ host, gate }, breakWorker) {
  await spawnActor(host, "/three", { contacts: ["/gate"] });
  await spawnActor(host, "/four", { contacts: ["/gate"] });
  const inFlight = ["/three", "/four"].map((path) =>
    perform(host, path, "invoke /gate x kept").catch(({ code }) => code),
  );
  await expect.poll(() => gate.arrived).toBe(2);
  await breakWorker();
  await expect.poll(() => host.logged.at(-1)?.text).toMatch(/^worker \d was lost/);
  gate.open();
  const [lost, spared] = host.logged.at(-1).text.startsWith("worker 1") ? ["/one", "/two"] : ["/two", "/one"];
  expect(await Promise.all(inFlight)).toEqual(lost === "/one" ? ["stopped", "kept"] : ["kept", "stopped"]);
  expect(await ask(host, spared, "count")).toBe("2");
  expect(await perform(host, spared, `invoke ${lost} count`)).toBe("1");
  expect(await perform(host, lost, `invoke ${spared} count`)).toBe("3");
  expect(await describeService(host, lost)).toMatchObject({ restarts: 1, pending: 0, lastError: { code: "stopped" } });
  expect((await describeService(host, spared)).restarts).toBe(0);
}

test("when a worker dies its calls fail, its services come back, and the other never notices", async () => {
  const setting = await twoWorkers();
  await expectRecovery(setting, () => setting.threads[0].terminate());
});

test("a worker that hangs is ended by the watchdog, and one that only waits is not", async () => {
  const setting = await twoWorkers();
  // No admitted module can hang a worker, so this one is slipped past admission.
  const unmetered = '(module (func (export "ringfence:runtime/unwind")) (func (export "start") (loop br 0)))';
  const program = { module: new WebAssembly.Module(await parse(unmetered)), initialPages: 1, maximumPages: 1 };
  const placement = { seat: 999, program, limits: DEFAULT_LIMITS, launch: { chain: [] } };
  const { pool } = Host.contextOf(setting.host).broker.supervisor;
  await expectRecovery(setting, () => pool.place(1, "place", placement));
  expect(setting.host.logged.at(-1).text).toContain("it hung");
});
