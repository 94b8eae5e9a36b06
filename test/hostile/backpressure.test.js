import { describe, expect, test } from "vitest";
import { Host } from "#host/embedding/host.js";
import { ERROR_CODES } from "#host/protocol/errors.js";
import { ask, latch, perform, spawnActor } from "../support/actor.js";
import { describeService, failure } from "../support/host.js";
import { COMMAND, constants, RESULT, watGuest } from "../support/wat.js";
import { startGallery } from "./gallery.js";

const numbers = (count) => Array.from({ length: count }, (_, number) => String(number));
const patient = { cpuMs: 600_000, timeoutMs: 600_000 };

describe.each([1, 2])("on %i workers", (workers) => {
  /** `/slow` is stuck in a message until the gate opens. */
  async function stuck(limits) {
    const host = await startGallery({ workers });
    const gate = latch(host, "/gate", { limits: { timeoutMs: 600_000 } });
    await spawnActor(host, "/slow", { contacts: ["/gate"], limits: { ...patient, ...limits } });
    await host.event("/slow", "do", "invoke /gate x");
    await expect.poll(() => gate.arrived).toBe(1);
    return { host, gate };
  }

  test("a guest's flood is paused, loses nothing and locks nobody out", async () => {
    const { host, gate } = await stuck({ mailbox: 8 });
    for (const path of ["/flooder", "/other"]) await spawnActor(host, path, { contacts: ["/slow"], limits: patient });
    const flood = ask(host, "/flooder", "flood", "5000 /slow record");
    await expect.poll(async () => (await describeService(host, "/slow")).pending).toBe(10);
    expect(await host.besideNeighbour(perform(host, "/other", "event /slow record other"))).toBe("1");
    expect((await describeService(host, "/slow")).pending).toBe(11);
    gate.open();
    expect(await flood).toBe("5000");
    const recorded = (await perform(host, "/flooder", "invoke /slow recorded")).split(",");
    expect(recorded.indexOf("other")).toBe(1);
    expect(recorded.filter((text) => text !== "other")).toEqual(numbers(5000));
  });

  test("a paused sender gets busy at its deadline, and exactly what was accepted arrives", async () => {
    const { host, gate } = await stuck({ mailbox: 8 });
    await spawnActor(host, "/flooder", { contacts: ["/slow"], limits: { timeoutMs: 1000 } });
    await host.event("/flooder", "do", "record flooding");
    await host.event("/flooder", "flood", "5000 /slow record");
    await expect.poll(async () => (await describeService(host, "/flooder")).handled).toBe(2);
    gate.open();
    await expect.poll(async () => (await describeService(host, "/slow")).pending).toBe(0);
    expect(await ask(host, "/slow", "recorded")).toBe(numbers(8).join(","));
  });

  test("the embedder's flood gets busy, and every call that was not refused is answered", async () => {
    const { host, gate } = await stuck({ mailbox: 100 });
    let refused = 0;
    const refuse = ({ code }) => {
      refused++;
      return code;
    };
    const calls = numbers(20_000).map((text) => ask(host, "/slow", "echo", text).catch(refuse));
    await host.besideNeighbour(
      expect
        .poll(() => refused)
        .toBe(19_900)
        .then(),
    );
    gate.open();
    expect(await Promise.all(calls)).toEqual([...numbers(100), ...new Array(19_900).fill("busy")]);
  });

  test("a mailbox is bounded in bytes too", async () => {
    const { host, gate } = await stuck({ messageMb: 4 });
    const body = new Uint8Array(4 << 20);
    const accepted = Array.from({ length: 4 }, () => host.invoke("/slow", "ok", body));
    expect(await failure(host.invoke("/slow", "ok", body))).toMatchObject({
      code: "busy",
      message: expect.stringContaining("is full"),
    });
    gate.open();
    await Promise.all(accepted);
  });

  test("two guests that flood each other's full mailboxes do not hang", async () => {
    const host = await startGallery({ workers });
    for (const path of ["/a", "/b"])
      await spawnActor(host, path, { contacts: ["/a", "/b", "/gate"], limits: { ...patient, mailbox: 4 } });
    const floods = [ask(host, "/a", "flood", "1000000 /b ok"), ask(host, "/b", "flood", "1000000 /a ok")];
    const results = await host.besideNeighbour(Promise.all(floods));
    expect(results.map((result) => result.replace(/^\d+ /, "")).sort()).toEqual(["1000000", "cycle"]);
  });
});

test("what is sent to a thread that has stopped reading is bounded", async () => {
  const host = await startGallery();
  host.listen("/stalled", () => {});
  const extra = '(data (i32.const 32) "/stalled")';
  // Each call gives up after a millisecond, which frees its place but not its body. `busy` ends the loop.
  const handle = `(loop $l (global.set $next (i32.const 4096))
    (call $invoke ${constants(32, 8)} ${COMMAND} ${constants(0, 16_000_000, 0, 0, 1, RESULT)})
    (br_if $l (i32.ne (i32.load8_u (i32.const ${RESULT + 4})) (i32.const ${ERROR_CODES.indexOf("busy")}))))`;
  await host.spawn({
    module: await watGuest({ pages: 300, extra, handle }),
    listen: "/x",
    contacts: ["/stalled"],
    limits: patient,
  });
  const { broker } = Host.contextOf(host);
  const call = host.invoke("/x", "echo", "ended");
  broker.switchboard.flush();
  const { runner } = broker.directory.owner("/x");
  const giveUpAt = Date.now() + 60_000;
  while (broker.gauges.load(runner.endpoint.seats[0].id) > 0 && Date.now() < giveUpAt);
  expect(broker.gauges.load(broker.switchboard.routes.get("/stalled").endpoints[0].seats[0].id)).toBe(34);
  await call;
});
