import { describe, expect, test, vi } from "vitest";
import { Host } from "#host/embedding/host.js";
import { startUp, TOOL } from "../cli/support.js";
import { ask, latch, spawnActor } from "../support/actor.js";
import { failure, gather } from "../support/host.js";
import { lacksNats } from "./nats.js";
import {
  expectLogged,
  heartbeatOf,
  joinHost,
  LONG_LEASE_MS,
  list,
  newKey,
  outcome,
  SECRET_KEY,
  spread,
  useNats,
} from "./setting.js";

const nats = useNats();

/** Plays a host that answers a newcomer's first heartbeat. If it `leaves`, it does so at the second. */
async function answerRollCall({ namespace }, fields, leaves = false) {
  const { nats: client } = await nats.connect(namespace);
  const beat = { ...heartbeatOf("f".repeat(16), namespace), ...fields };
  const callback = (_error, message) => {
    if (message.reply) message.respond(JSON.stringify(beat));
    else if (leaves) client.publish(message.subject, JSON.stringify({ ...beat, state: "gone" }));
  };
  client.subscribe(`ringfence.${namespace}.beat`, { callback, max: 2 });
  await client.flush();
}

describe.skipIf(lacksNats)("joining", () => {
  test("a host knows the cluster's paths by the time it is created", async () => {
    const hosts = await nats.cluster("a", "b");
    for (const [index, host] of hosts.entries()) host.listen(`/on-${index}`, () => String(index));
    const late = await hosts.join("late");
    expect(await Promise.all([ask(late, "/on-0", "x"), ask(late, "/on-1", "x")])).toEqual(["0", "1"]);
  });

  test("hosts that start at the same moment find each other", async () => {
    const { join } = await nats.cluster();
    const hosts = await Promise.all(["a", "b", "c", "d"].map((name) => join(name)));
    for (const host of hosts) gather(host, "/all");
    await expect.poll(() => Promise.all(hosts.map((host) => host.event("/all", "count")))).toEqual([4, 4, 4, 4]);
  });

  test("two hosts of one name both say so", async () => {
    for (const host of await nats.cluster("twin", "twin")) await expectLogged(host, /another host is also called twin/);
  });

  test("namespaces share a server and nothing else, not even a key", async () => {
    const [[a], others] = [await nats.cluster("a"), await nats.cluster()];
    const b = await others.join("b", { secretKey: newKey() });
    await spawnActor(a, "/actor");
    expect(await outcome(b.invoke("/actor", "echo"))).toBe("!not-found");
    expect(await list(b)).toEqual([]);
  });

  test("a host with another key is refused, with the reason and without either key", async () => {
    const hosts = await nats.cluster("first");
    const secretKey = newKey();
    const { code, message } = await failure(hosts.join("second", { secretKey }));
    expect(code).toBe("denied");
    expect(message).toMatch(/^cannot join .* secret key .* not that of the host first .* RINGFENCE_SECRET_KEY/);
    expect([secretKey, SECRET_KEY].filter((key) => message.includes(key.slice(0, 8)))).toEqual([]);
    await expectLogged(hosts[0], /the host second is refused/);
    expect((await failure(hosts.join("keyless", { secretKey: undefined }))).code).toBe("denied");
  });

  test("of hosts that start at the same moment with different keys, one founds the cluster", async () => {
    const { join } = await nats.cluster();
    const starts = await Promise.allSettled(["a", "b"].map((name) => join(name, { secretKey: newKey() })));
    const hosts = starts.flatMap(({ value }) => value ?? []);
    // On a machine so busy that neither heard the other in time, they stay apart and say why.
    if (hosts.length === 2) await expectLogged(hosts[0], /is refused/);
    else expect(starts.map(({ reason }) => reason?.code).sort()).toEqual(["denied", undefined]);
  });

  test("a key is rotated one host at a time, and one host reads another's tokens throughout", async () => {
    const hosts = await nats.cluster("old");
    const fresh = newKey();
    expect((await failure(hosts.join("early", { secretKey: [fresh, SECRET_KEY] }))).message).toMatch(/new key second/);
    const both = await hosts.join("both", { secretKey: [SECRET_KEY, fresh] });
    await hosts[0].close();
    const flipped = await hosts.join("flipped", { secretKey: [fresh, SECRET_KEY] });
    const token = await ask(flipped, "/services/crypto", "encrypt", "plain");
    expect(await ask(both, "/services/crypto", "decrypt", token)).toBe("plain");
  });

  test("a host of another wire version is refused by name", async () => {
    const place = nats.place();
    await answerRollCall(place, { wire: 2, name: "future" });
    const { message } = await failure(joinHost(place));
    expect(message).toMatch(/the host future speaks version 2 of the cluster protocol, and this one 1/);
  });

  test.each([
    ["is itself being refused", { state: "joining", keys: [] }, false],
    ["leaves", {}, true],
  ])(
    "a newcomer does not wait to hear from a host that %s",
    async (_what, fields, leaves) => {
      // A fifth of this lease is longer than the test may take.
      const place = nats.place({ leaseMs: 600_000 });
      await answerRollCall(place, fields, leaves);
      expect(await list(await joinHost(place))).toEqual([]);
    },
    100_000,
  );
});

describe.skipIf(lacksNats)("listing", () => {
  test("shows every host's services, with their own counts", async () => {
    const [a, b, c] = await nats.cluster("a", "b", "c");
    await Promise.all([spawnActor(c, "/shared"), spawnActor(a, "/shared"), spawnActor(b, "/alone")]);
    await ask(c, "/shared", "echo");
    const rows = async () => (await list(b)).map(({ path, host, handled }) => `${path} ${host} ${handled}`);
    await expect.poll(rows).toEqual(["/alone b 0", "/shared a 0", "/shared c 1"]);
    await vi.waitFor(async () => expect((await list(a))[0]).toEqual((await list(b))[0]), 60_000);
    const builtIns = (await list(a, { all: true })).filter(({ path }) => path === "/services/wasm");
    expect(builtIns.map(({ host }) => host)).toEqual(["a", "b", "c"]);
  });

  test("up --nats joins, and ps and invoke reach the other hosts", async () => {
    const hosts = await nats.cluster("far");
    await hosts[0].spawn({ module: TOOL, listen: "/tool" });
    const flags = ["--nats", nats.server.url, "--nats-namespace", hosts.namespace, "--nats-name", "near"];
    const near = await startUp(flags, {
      env: { RINGFENCE_SECRET_KEY: SECRET_KEY, RINGFENCE_NATS_LEASE_MS: String(LONG_LEASE_MS) },
    });
    expect(await near.output(["ps"])).toMatch(/^PATH +HOST +KIND.*\n\/tool +far +wasm +running/);
    expect(await near.output(["invoke", "/tool", "echo", "across"])).toMatch(/^across/);
    near.child.kill("SIGTERM");
    expect((await near.ended).code).toBe(0);
    await expectLogged(hosts[0], /the host near left the cluster/);
  });
});

describe.skipIf(lacksNats)("leaving", () => {
  test("under load, no call fails and no event is lost", async () => {
    const hosts = await nats.cluster("a", "c");
    const [a, c, b] = [...hosts, await hosts.join("b", { drainMs: 120_000 })];
    const heard = gather(a, "/heard");
    for (const host of [b, c]) await spawnActor(host, "/work", { contacts: ["/heard"] });
    let [sent, isOver] = [0, false];
    const load = async (verb) => {
      while (!isOver) await verb(`event /heard note ${sent++}`).then(() => new Promise(setImmediate));
    };
    const verbs = [(body) => a.invoke("/work", "do", body), (body) => a.event("/work", "do", body)];
    const loads = Promise.all([...verbs, ...verbs].map(load));
    await expect.poll(() => heard.length).toBeGreaterThan(200);
    await b.close();
    const atClose = heard.length;
    await expect.poll(() => heard.length).toBeGreaterThan(atClose + 200);
    isOver = true;
    await loads;
    await expect.poll(() => heard.length).toBe(sent);
    expect(new Set(heard.map((message) => message.text())).size).toBe(sent);
    expect((await list(a)).map(({ host }) => host)).toEqual(["c"]);
  });

  test("a call in hand is answered first, while new ones already find nobody", async () => {
    const hosts = await nats.cluster("a");
    const [a, b] = [hosts[0], await hosts.join("b", { drainMs: 120_000 })];
    const gate = latch(b, "/slow");
    await spread(b);
    const call = ask(a, "/slow", "go", "finished");
    await expect.poll(() => gate.arrived).toBe(1);
    const closing = b.close();
    await expect.poll(() => outcome(a.invoke("/slow", "go", "", { timeoutMs: 20 }))).toBe("!not-found");
    gate.open();
    expect(await call).toBe("finished");
    await closing;
  });

  test("what stood here for another host's services and senders goes when they do", async () => {
    const { join } = await nats.cluster();
    const [a, b] = [await join("a", { nats: { leaseMs: 5000 } }), await join("b", { nats: { leaseMs: 5000 } })];
    const { desks, registry } = Host.contextOf(a).broker;
    const held = () => [
      desks.desks.size,
      [...registry.senders.values()].filter(({ kind }) => kind === "remote").length,
    ];
    gather(a, "/here");
    const [seats] = held();
    await spawnActor(b, "/actor", { contacts: ["/here"] });
    await expect.poll(() => ask(b, "/actor", "invoke", "/here hello").then(held)).toEqual([seats + 1, 1]);
    await b.stop("/actor");
    await expect.poll(held).toEqual([seats, 0]);
  });

  test("a call that outlasts the drain is told so", async () => {
    const hosts = await nats.cluster("a");
    const [a, b] = [hosts[0], await hosts.join("b", { drainMs: 0 })];
    const gate = latch(b, "/slow");
    await spread(b);
    const call = outcome(a.invoke("/slow", "go"));
    await expect.poll(() => gate.arrived).toBe(1);
    await b.close();
    expect(await call).toBe("!stopped");
  });
});
