import { execFile } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { createHost, RingfenceError } from "ringfence";
import { expect, test } from "vitest";
import { ACTOR, ask, latch, perform, spawnActor } from "../support/actor.js";
import { failure, gather, startHost, tempFolder } from "../support/host.js";
import { watGuest } from "../support/wat.js";

test("two hosts in one process know nothing of each other", async () => {
  const [one, two] = await Promise.all([startHost(), startHost()]);
  await Promise.all([spawnActor(one, "/a"), spawnActor(two, "/a")]);
  await ask(one, "/a", "count");
  await one.close();
  expect(await ask(two, "/a", "count")).toBe("1");
});

test("a host takes no signal, port or folder, and after close the process exits by itself", async () => {
  const program = `
    import { createHost } from ${JSON.stringify(import.meta.resolve("ringfence"))};
    const host = await createHost({ workers: 2 });
    await host.spawn({ module: ${JSON.stringify(ACTOR)}, listen: "/a" });
    await host.invoke("/services/timer", "spawn", { millis: 5, listen: "/t", echo: "/a" });
    host.listen("/unread");
    const signals = ["SIGINT", "SIGTERM"].map((signal) => process.listenerCount(signal));
    const servers = process.getActiveResourcesInfo().filter((name) => name.includes("Server"));
    console.log(JSON.stringify([signals, servers, host.url ?? null, (await host.invoke("/a", "echo", "hi")).text()]));
    await host.close();`;
  const cwd = tempFolder();
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", program], { cwd });
  expect(JSON.parse(stdout)).toEqual([[0, 0], [], null, "hi"]);
  expect(existsSync(join(cwd, ".ringfence"))).toBe(false);
});

test("close lets messages in flight finish, with what they send, and refuses new ones", async () => {
  const host = await startHost({ drainMs: 60_000 });
  const seen = gather(host, "/log");
  await spawnActor(host, "/a", { contacts: ["/log"] });
  const slow = perform(host, "/a", "sleep 100 ; event /log x first");
  await host.event("/a", "do", "event /log x second");
  const closed = host.close();
  expect((await failure(host.invoke("/a", "echo"))).code).toBe("stopped");
  await closed;
  expect(await slow).toBe("1");
  expect(seen.map((message) => message.text())).toEqual(["first", "second"]);
  expect(() => host.listen("/late", () => {})).toThrow(RingfenceError);
});

test("close leaves no promise pending, even when its time runs out", async () => {
  const host = await startHost({ drainMs: 20 });
  const gate = latch(host, "/gate");
  await spawnActor(host, "/a", { limits: { cpuMs: 600_000, timeoutMs: 600_000 } });
  const starting = spawnActor(host, "/b", { config: "invoke /gate x", contacts: ["/gate"] });
  const calls = [perform(host, "/a", "spin"), host.invoke("/a", "echo"), host.invoke("/gate", "x"), starting].map(
    failure,
  );
  await expect.poll(() => gate.arrived).toBe(2);
  await host.close();
  expect((await Promise.all(calls)).map(({ code }) => code)).toEqual(["stopped", "stopped", "stopped", "stopped"]);
  expect(host.logged.map(({ text }) => text).join()).toContain("unfinished");
});

test("a host can be closed at any moment of its start, and of a compile's", async () => {
  for (let delayMs = 0; delayMs < 240; delayMs += 8) {
    const host = await createHost({ workers: 1, drainMs: 0, log: false });
    const spawning = failure(host.spawn({ module: Buffer.from(`never cached ${delayMs}`), listen: "/a" }));
    await setTimeout(delayMs);
    await host.close();
    expect((await spawning).code).toMatch(/^(stopped|rejected)$/);
  }
});

test("a module may be a file name, a file URL or bytes", async () => {
  const host = await startHost();
  const bytes = await watGuest();
  const file = join(tempFolder({ "echo.wasm": bytes }), "echo.wasm");
  const modules = [file, pathToFileURL(file), bytes, readFileSync(file), bytes.slice().buffer];
  for (const [index, module] of modules.entries()) {
    expect(await host.spawn({ module, listen: `/m${index}` })).toBe(`/m${index}`);
    expect(await ask(host, `/m${index}`, "echo", "hi")).toBe("hi");
  }
});

test.each([
  [{ worker: 2 }, 'unknown key "options.worker"; did you mean "workers"?'],
  [{ workers: 0 }, "options.workers: expected a whole number from 1 to 64, got 0"],
  [{ log: "loud" }, "options.log: expected one of text, json"],
  [{ secretKey: 12345 }, "options.secretKey: expected a string, or a list of them"],
])("the options %j are refused", async (options, message) => {
  expect(await failure(createHost(options))).toMatchObject({
    code: "invalid",
    message: expect.stringContaining(message),
  });
});

test("bad input to a verb is a rejection that names the field", async () => {
  const host = await startHost();
  const cyclic = {};
  cyclic.self = cyclic;
  const calls = {
    target: [() => host.invoke("shop", "x"), () => host.event(undefined, "x"), () => host.invoke({ command: "x" })],
    command: [() => host.invoke("/a"), () => host.event("/a", "two\nlines"), () => host.invokeAsync("/a", "")],
    body: [() => host.invoke("/a", "x", cyclic), () => host.event("/a", "x", () => {})],
    "options.timeoutMs": [() => host.invoke("/a", "x", "", { timeoutMs: -1 })],
    'unknown key "options.timeout"': [() => host.invoke("/a", "x", "", { timeout: 5 })],
    headers: [
      () => host.invoke("/a", "x", "", { headers: { a: 1 } }),
      () => host.invoke("/a", "x", "", { headers: [1] }),
    ],
    module: [() => host.spawn({ listen: "/a" }), () => host.spawn({ module: "absent.ts", listen: "/a" })],
    listen: [() => host.spawn({ module: ACTOR }), () => host.spawn({ module: ACTOR, listen: "/services/x" })],
  };
  for (const [field, tries] of Object.entries(calls)) {
    for (const call of tries) {
      const error = await failure(call());
      expect(error).toBeInstanceOf(RingfenceError);
      expect([error.code, error.message.slice(0, field.length)]).toEqual(["invalid", field]);
    }
  }
});
