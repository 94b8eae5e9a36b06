// Durable publishing with fsync on, beside a bare SQLite group commit; then the same behind a backlog.

import { mkdtempSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Database from "libsql";
import { createHost } from "../../dist/index.js";
import { BODY, figure, interleave, rate, report, SCALE } from "./measure.js";

const IN_FLIGHT = 64;
const BACKLOG = Math.ceil(1_000_000 * SCALE);
const BURST = Math.ceil(20_000 * SCALE);
const SINK = `
  import { Message, Reply, on } from "ringfence/guest-sdk";
  export * from "ringfence/guest-sdk/exports";
  on("note", (message: Message): Reply => Reply.ok());`;

// Set TMPDIR to measure another disk. On a tmpfs, fsync is free and the figures mean little.
const folder = mkdtempSync(join(tmpdir(), "ringfence-bench-"));
const module = join(folder, "sink.ts");
writeFileSync(module, SINK);

/** The floor: one table, one prepared insert, 64 rows to a commit, on the calling thread. */
function bareGroupCommit() {
  const database = new Database(join(folder, "bare.db"));
  database.exec(`
    PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
    CREATE TABLE messages (id INTEGER PRIMARY KEY, topic TEXT, command TEXT, body BLOB)`);
  const insert = database.prepare("INSERT INTO messages (topic, command, body) VALUES (?, ?, ?)");
  const commit = database.transaction(() => {
    for (let row = 0; row < IN_FLIGHT; row++) insert.run(["/orders", "note", BODY]);
  });
  return async () => IN_FLIGHT * (await rate(commit, 1));
}

async function start(name) {
  const host = await createHost({ data: join(folder, name), workers: 1 });
  await host.invoke("/services/pubsub", "configure", { topic: "/**", depth: 100_000_000 });
  return host;
}

async function publishMany(host, topic, count, inFlight = IN_FLIGHT) {
  let left = count;
  const loop = async () => {
    while (left-- > 0) await host.publish(topic, "note", BODY);
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
}

const depthOf = async (host) =>
  (await host.invoke("/services/pubsub", "topics", { topic: "/orders" })).json().topics[0]?.depth ?? 0;
const publishing = (host) => rate(() => host.publish("/orders", "note", BODY), IN_FLIGHT);

/**
 * Messages a second from the first publish until as many have been handled by a guest, in order.
 * Behind a backlog, those handled are the oldest.
 */
async function publishingToHandled(host) {
  const depth = await depthOf(host);
  await host.spawn({ module, listen: "/orders" });
  const start = performance.now();
  await publishMany(host, "/orders", BURST);
  let left = await depthOf(host);
  for (; left > depth; left = await depthOf(host)) await new Promise((resolve) => setTimeout(resolve, 2));
  const perSecond = ((depth + BURST - left) * 1000) / (performance.now() - start);
  await host.stop("/orders");
  return perSecond;
}

/** Milliseconds from a lone publish to its handler. */
async function latency(host) {
  let handled;
  const listener = host.listen("/alone", () => handled());
  const one = () => Promise.all([new Promise((resolve) => (handled = resolve)), host.publish("/alone", "note", BODY)]);
  const perSecond = await rate(one, 1);
  listener.close();
  return 1000 / perSecond;
}

/** Leaves `depth` messages queued, so that each sample starts alike. */
async function resetting(host, depth, sample) {
  if (depth === 0) await host.invoke("/services/pubsub", "purge", { topic: "/orders" });
  else await publishMany(host, "/orders", depth - (await depthOf(host)), 1024);
  return sample(host);
}

const residentMb = () => process.memoryUsage.rss() / 2 ** 20;

const [empty, full] = [await start("empty"), await start("full")];
try {
  // Both threads' heaps and SQLite's cache reach their working size first.
  await publishMany(full, "/orders", BACKLOG / 5, 1024);
  await full.invoke("/services/pubsub", "purge", { topic: "/orders" });
  const before = residentMb();
  await publishMany(full, "/orders", BACKLOG, 1024);
  const onDisk = figure(statSync(join(folder, "full", "store.db")).size / 2 ** 20);
  const backlog = `a backlog of ${figure(BACKLOG)}`;
  report({
    work: `memory for ${backlog} (${onDisk} MB on disk)`,
    unit: "MB",
    ours: [residentMb() - before],
    atMost: 32,
  });

  const samples = await interleave({
    bare: bareGroupCommit(),
    publish: () => resetting(empty, 0, publishing),
    publishBehind: () => resetting(full, BACKLOG, publishing),
    handled: () => resetting(empty, 0, publishingToHandled),
    handledBehind: () => resetting(full, BACKLOG, publishingToHandled),
    latency: () => latency(empty),
  });
  const perSecond = (work, ours, more) => report({ work, unit: "messages/s", ours, ...more });
  const besideEmpty = (theirs) => ({ peer: "with none", theirs, atLeast: 0.8 });
  perSecond("publish, 64 in flight", samples.publish, {
    peer: "bare SQLite group commit",
    theirs: samples.bare,
    atLeast: 0.5,
  });
  perSecond("publish to handled by a guest, in order", samples.handled);
  report({ work: "publish to handled, one at a time", unit: "ms", ours: samples.latency });
  perSecond(`publish behind ${backlog}`, samples.publishBehind, besideEmpty(samples.publish));
  perSecond(`publish to handled behind ${backlog}`, samples.handledBehind, besideEmpty(samples.handled));
} finally {
  await Promise.all([empty.close(), full.close()]);
  rmSync(folder, { recursive: true });
}
