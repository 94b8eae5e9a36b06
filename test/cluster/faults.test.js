// Three hosts under load, each a process. All call all and publish; b and c also serve /shared and /orders.

import { fork } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { tempFolder } from "../support/host.js";
import { lacksNats, startNatsCluster } from "./nats.js";
import { LONG_LEASE_MS, ownNats, SECRET_KEY } from "./setting.js";

const NAMES = ["a", "b", "c"];
const SHORT_LEASE_MS = 4000;
/** Far beyond any deadline here, and far short of the long lease: a call that takes this long has hung. */
const HUNG_MS = 20_000;
const TEST = { timeout: 400_000 };

const poll = (read) => expect.poll(read, { interval: 100, timeout: 120_000 });

class HostProcess {
  constructor(settings) {
    this.name = settings.options.nats.name;
    this.child = fork(new URL("host-process.js", import.meta.url), [JSON.stringify(settings)]);
    this.ended = once(this.child, "exit");
    onTestFinished(() => this.kill());
  }

  async next() {
    const died = this.ended.then(([code]) => Promise.reject(new Error(`the host ${this.name} ended with ${code}`)));
    return (await Promise.race([once(this.child, "message"), died]))[0];
  }

  report(order = "report") {
    this.child.send(order);
    return this.next();
  }

  kill() {
    this.child.kill("SIGKILL");
    return this.ended;
  }

  async count(target, outcome = "ok") {
    return (await this.report()).outcomes[target][outcome] ?? 0;
  }

  async untilMore(target, outcome = "ok") {
    const before = await this.count(target, outcome);
    await poll(() => this.count(target, outcome)).toBeGreaterThan(before + (outcome === "ok" ? 5 : 0));
  }
}

/** `natsOf` gives each host's `nats` option. */
async function underLoad(natsOf, timeoutMs = 2000) {
  const folder = tempFolder({ ledger: "" });
  const ledger = join(folder, "ledger");
  const start = async (name) => {
    const nats = { ...natsOf(NAMES.indexOf(name)), name };
    const options = { nats, secretKey: SECRET_KEY, data: join(folder, name) };
    const host = new HostProcess({ options, names: NAMES, serves: name !== "a", ledger, timeoutMs });
    await host.next();
    return host;
  };
  const hosts = await Promise.all(NAMES.map(start));
  for (const host of hosts) await host.report("load");
  await expectWhole(hosts);
  return { hosts, start, ledger };
}

/** Every host reaches every other, and can publish. */
async function expectWhole(hosts) {
  const targets = [...hosts.map(({ name }) => `/only-${name}`), "/shared", "/orders"];
  await Promise.all(
    hosts.map(async (host) => {
      for (const target of targets) await host.untilMore(target);
    }),
  );
}

/** Ends the load, checks what must hold after any fault, and returns the hosts' last reports. */
async function expectNothingBroken(hosts, ledger, { frozen, hungMs = HUNG_MS } = {}) {
  const reports = [];
  for (const host of hosts) await host.report("rest");
  for (const host of hosts) {
    await poll(async () => (await host.report()).pending).toBe(0);
    const report = await host.report();
    reports.push(report);
    for (const numbers of Object.values(report.events)) {
      expect(numbers, "each event came once, and in order").toEqual([...new Set(numbers)].sort((x, y) => x - y));
    }
    if (host === frozen) continue;
    expect(report.longestMs).toBeLessThan(hungMs);
    // On a busy machine even a local call can miss its deadline.
    expect(Object.keys(report.outcomes[`/only-${host.name}`]).filter((code) => code !== "timeout")).toEqual(["ok"]);
  }
  const orders = (word) => readFileSync(ledger, "utf8").match(new RegExp(`(?<=^${word} ).*`, "gm")) ?? [];
  const undelivered = () => {
    const delivered = new Set(orders("delivered"));
    return orders("acknowledged").filter((order) => !delivered.has(order));
  };
  expect(orders("acknowledged").length).toBeGreaterThan(20);
  await poll(undelivered).toEqual([]);
  return reports;
}

describe.skipIf(lacksNats)("the cluster heals by itself after", () => {
  test("a host is killed", TEST, async () => {
    const { url } = await ownNats();
    const { hosts, start, ledger } = await underLoad(() => ({ url, leaseMs: SHORT_LEASE_MS }));
    const [a, b, c] = hosts;
    await b.kill();
    await a.untilMore("/only-b", "not-found");
    await expectWhole([a, c]);
    const again = await start("b");
    await again.report("load");
    await expectWhole([a, again, c]);
    await expectNothingBroken([a, again, c], ledger);
  });

  test("a host is frozen for longer than its lease", TEST, async () => {
    const { url } = await ownNats();
    const { hosts, ledger } = await underLoad(() => ({ url, leaseMs: SHORT_LEASE_MS }));
    const [a, b, c] = hosts;
    b.child.kill("SIGSTOP");
    for (const host of [a, c]) await host.untilMore("/only-b", "not-found");
    await expectWhole([a, c]);
    b.child.kill("SIGCONT");
    await expectWhole(hosts);
    await expectNothingBroken(hosts, ledger, { frozen: b });
  });

  test("a host is frozen within its lease, and calls to it end at their deadlines", TEST, async () => {
    const { url } = await ownNats();
    const { hosts, ledger } = await underLoad(() => ({ url, leaseMs: LONG_LEASE_MS }));
    const [a, b] = hosts;
    b.child.kill("SIGSTOP");
    await a.untilMore("/only-b", "timeout");
    for (const target of ["/only-a", "/only-c", "/shared"]) await a.untilMore(target);
    b.child.kill("SIGCONT");
    await expectWhole(hosts);
    await expectNothingBroken(hosts, ledger, { frozen: b });
  });

  test("NATS restarts within the lease, which costs no call and no event", TEST, async () => {
    const server = await ownNats();
    const { hosts, ledger } = await underLoad(() => ({ url: server.url, leaseMs: LONG_LEASE_MS }), 60_000);
    const failuresOf = ({ outcomes }) => NAMES.map((name) => ({ ...outcomes[`/only-${name}`], ok: 0 }));
    const before = await Promise.all(hosts.map((host) => host.report()));
    await server.stop();
    for (const host of hosts) await host.untilMore(`/only-${host.name}`);
    await server.start();
    await expectWhole(hosts);
    const reports = await expectNothingBroken(hosts, ledger, { hungMs: 60_000 + HUNG_MS });
    expect(reports.map(failuresOf)).toEqual(before.map(failuresOf));
    const gaps = reports.flatMap(({ events }) =>
      Object.values(events).map((all) => all.at(-1) - all[0] + 1 - all.length),
    );
    expect(gaps).toEqual(Array(9).fill(0));
  });

  test.each([
    ["is down", (server) => server.stop(), (server) => server.start()],
    ["hangs", (server) => server.signal("SIGSTOP"), (server) => server.signal("SIGCONT")],
  ])("NATS %s for longer than the lease", TEST, async (_how, fail, recover) => {
    const server = await ownNats();
    const { hosts, ledger } = await underLoad(() => ({ url: server.url, leaseMs: SHORT_LEASE_MS }));
    await fail(server);
    await hosts[0].untilMore("/shared", "not-found");
    for (const host of hosts) await host.untilMore(`/only-${host.name}`);
    await recover(server);
    await expectWhole(hosts);
    await expectNothingBroken(hosts, ledger);
  });

  test("one NATS server of three is lost", TEST, async () => {
    const nats = await startNatsCluster();
    onTestFinished(() => nats.close());
    // Each host is given one server, and learns of the others from it.
    const { hosts, ledger } = await underLoad((index) => ({ url: nats.urls[index], replicas: 3 }));
    const leader = nats.servers.find(({ log }) => log.includes("Self is new JetStream cluster metadata leader"));
    await leader.stop();
    await expectWhole(hosts);
    const reports = await expectNothingBroken(hosts, ledger);
    expect(reports[nats.servers.indexOf(leader)].logged).toContain("NATS is back");
  });
});
