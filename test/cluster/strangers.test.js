// What a host does with the worst that a faulty peer could send.

import { randomBytes } from "node:crypto";
import { describe, expect, onTestFinished, test } from "vitest";
import * as wire from "#host/cluster/wire.js";
import { NO_BYTES } from "#host/protocol/bytes.js";
import { Envelope } from "#host/protocol/envelope.js";
import { DEFAULT_LIMITS } from "#host/protocol/limits.js";
import { ask } from "../support/actor.js";
import { gather } from "../support/host.js";
import { lacksNats } from "./nats.js";
import { expectLogged, heartbeatOf, list, outcome, spread, useNats } from "./setting.js";

const nats = useNats();
const note = (value) => wire.writeNote(JSON.stringify(value));
const CARD = { id: 1, path: "/host", appName: "/host", appPath: "/", contacts: ["/**"], limits: DEFAULT_LIMITS };

function call(target, command, changes) {
  const envelope = Object.assign(
    new Envelope(target, command, NO_BYTES, NO_BYTES),
    { senderId: 1, sender: "/host" },
    changes,
  );
  return wire.writeCall({ id: 1, receiver: changes?.receiver ?? 0, chain: [], envelope });
}

/** A peer played by the test. Its clock reads `time` as it joins. `heard` is all that the host has sent it. */
async function playPeer(namespace, time = 0) {
  const { nats: client, hostId: id } = await nats.connect(namespace);
  const beat = { ...heartbeatOf(id, namespace), time };
  const peer = { heard: "", segment: null, offset: 0 };
  const hear = (_error, { data }) => {
    peer.segment = wire.readSegment(data);
    peer.heard += peer.segment.data.toString("latin1");
  };
  client.subscribe(`ringfence.${namespace}.host.${id}.data`, { callback: hear });
  client.publish(`ringfence.${namespace}.beat`, JSON.stringify(beat));
  onTestFinished(() => client.publish(`ringfence.${namespace}.beat`, JSON.stringify({ ...beat, state: "gone" })));
  await expect.poll(() => peer.heard).toContain("ready");
  let received = 0;
  peer.send = (...records) => {
    const segment = Buffer.concat([Buffer.alloc(wire.SEGMENT_HEAD_BYTES), ...records]);
    wire.writeSegmentHead(segment, { from: id, flags: 0, epoch: peer.segment.epoch, offset: peer.offset, received });
    peer.offset += segment.length - wire.SEGMENT_HEAD_BYTES;
    client.publish(`ringfence.${namespace}.host.${peer.segment.from}.data`, segment);
  };
  peer.confirm = () => {
    received = peer.heard.length;
    peer.send();
    return peer.heard;
  };
  return peer;
}

describe.skipIf(lacksNats)("a faulty peer", () => {
  test("cannot reach a built-in, even as /host", async () => {
    const hosts = await nats.cluster("a");
    const peer = await playPeer(hosts.namespace);
    peer.send(note({ kind: "sender", card: CARD }), call("/services/wasm", "list"));
    await expect.poll(() => peer.heard).toContain("/services/wasm was stopped");
    const builtIns = await ask(hosts[0], "/services/crypto", "encrypt", "still serving");
    expect(builtIns).toMatch(/^gAAAA/);
  });

  test.each([
    [
      "claims a built-in's path",
      [note({ kind: "place", place: { path: "/services/kv", receivers: [], grantees: [] } })],
      /each host's own/,
    ],
    [
      "claims what is no path",
      [note({ kind: "place", place: { path: "/a/../b", receivers: [], grantees: [] } })],
      /not a path/,
    ],
    ["calls from nobody", [call("/p", "go")], /never introduced/],
    [
      "calls from what is no path",
      [note({ kind: "sender", card: CARD }), call("/p", "go", { sender: "\u001b[2J" })],
      /not a path/,
    ],
    ["sends broken headers", [call("/p", "go", { headers: Uint8Array.of(255, 255, 0) })], /headers do not add up/],
    ["sends broken JSON", [wire.writeNote("{")], /JSON/],
    ["sends a record of no type", [Buffer.of(1, 0, 0, 0, 99)], /no record of type 99/],
  ])("that %s is cut off, and the others go on", async (_what, records, reason) => {
    const hosts = await nats.cluster("a", "b");
    const peer = await playPeer(hosts.namespace);
    peer.send(...records);
    const complaints = () => hosts.flatMap(({ logged }) => logged).filter(({ level }) => level === "error");
    await expect.poll(() => complaints().length).toBe(1);
    expect(complaints()[0].text).toMatch(reason);
    hosts[0].listen("/p", () => "fine");
    await expect.poll(() => outcome(hosts[1].invoke("/p", "go"))).toBe("fine");
  });

  test("has its deadlines read by its own clock, however far that is from ours", async () => {
    const hosts = await nats.cluster("a");
    const heard = gather(hosts[0], "/p");
    const peer = await playPeer(hosts.namespace, -1e12);
    const receiver = Number(peer.heard.match(/"id":(-\d+)/)[1]);
    const calls = [
      call("/p", "late", { receiver, deadline: -1e12 - 1 }),
      call("/p", "timely", { receiver, deadline: -1e12 + 100_000 }),
    ];
    peer.send(note({ kind: "sender", card: CARD }), ...calls);
    await expect.poll(() => heard.map(({ command }) => command)).toEqual(["timely"]);
  });

  test("that sends a bad listing is left out of it", async () => {
    const hosts = await nats.cluster("a");
    const peer = await playPeer(hosts.namespace);
    const listing = list(hosts[0]);
    await expect.poll(() => peer.heard).toContain('"question":"list"');
    peer.send(...wire.writeAnswer(1, { error: null, body: Buffer.from('[{"path":7}]'), headers: NO_BYTES }));
    expect(await listing).toEqual([]);
    await expectLogged(hosts[0], /the host played sent a bad listing/);
  });

  test("that reads nothing is owed only the latest of a path's changes", async () => {
    const hosts = await nats.cluster("a");
    const peer = await playPeer(hosts.namespace);
    const path = `/${"p".repeat(250)}`;
    for (let count = 0; count < 10_000; count++) hosts[0].listen(path, () => {}).close();
    hosts[0].listen("/last", () => {});
    await expect.poll(() => peer.confirm().includes("/last")).toBe(true);
    expect(peer.heard.length).toBeLessThan(1.1 * 2 ** 20);
  });

  test("noise on the cluster's subjects changes nothing", async () => {
    const hosts = await nats.cluster("a", "b");
    const { nats: client } = await nats.connect(hosts.namespace);
    const subjects = new Set([`ringfence.${hosts.namespace}.beat`]);
    client.subscribe(`ringfence.${hosts.namespace}.host.>`, {
      callback: (_error, { subject }) => subjects.add(subject),
    });
    await client.flush();
    hosts[1].listen("/p", () => "fine");
    await spread(hosts[1]);
    await expect.poll(() => subjects.size).toBeGreaterThanOrEqual(3);
    const noise = ["", "null", "{}", '{"wire":1}', "[".repeat(30_000), Buffer.alloc(100, 1), randomBytes(100_000)];
    for (const subject of [...subjects])
      for (const payload of noise) client.publish(subject, payload, { reply: "elsewhere" });
    await client.flush();
    expect(await ask(hosts[0], "/p", "go")).toBe("fine");
    expect(hosts.flatMap(({ logged }) => logged).filter(({ level }) => level === "error")).toEqual([]);
  });
});
