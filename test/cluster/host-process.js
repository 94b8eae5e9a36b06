// One host of the fault tests, as a process of its own. Once told to, it keeps calling every host,
// and it answers each message of its parent with what has happened so far.

import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { createHost } from "ringfence";
import { watGuest } from "../support/wat.js";

const { options, names, serves, ledger, timeoutMs } = JSON.parse(process.argv[2]);
const { name } = options.nats;
const logged = [];
const host = await createHost({ ...options, workers: 1, compileMs: 170_000, log: ({ text }) => logged.push(text) });

/** How calls have ended, by target and then by "ok" or the error's code. */
const outcomes = {};
/** The numbers of the events that have come, by sender. */
const events = {};
const pending = new Set();
let longestMs = 0;
let isLoading = false;
let count = 0;

async function keep(target, pauseMs, call) {
  outcomes[target] ??= { ok: 0 };
  while (isLoading) {
    const start = { at: performance.now() };
    pending.add(start);
    const outcome = await call().then(
      () => "ok",
      ({ code }) => code,
    );
    pending.delete(start);
    longestMs = Math.max(longestMs, performance.now() - start.at);
    outcomes[target][outcome] = (outcomes[target][outcome] ?? 0) + 1;
    await sleep(pauseMs);
  }
}

/** Written at once, so that it outlives a kill. */
const record = (line) => appendFileSync(ledger, `${line}\n`);

function load() {
  isLoading = true;
  for (const target of [...names.map((each) => `/only-${each}`), "/shared"]) {
    const invoke = () => host.invoke(target, "echo", "hello", { timeoutMs });
    for (let index = 0; index < 2; index++) keep(target, 5, invoke);
  }
  let sent = 0;
  keep("/news", 10, () => host.event("/news", `${name}-${process.pid}`, String(sent++), { timeoutMs }));
  keep("/orders", 40, async () => {
    const order = `${process.pid}-${count++}`;
    await host.publish("/orders", "place", order, { timeoutMs });
    record(`acknowledged ${order}`);
  });
}

const module = await watGuest();
await host.spawn({ module, listen: `/only-${name}` });
host.listen("/news", (message) => {
  events[message.command] ??= [];
  events[message.command].push(Number(message.text()));
});
if (serves) {
  await host.spawn({ module, listen: "/shared" });
  host.listen("/orders", (message) => record(`delivered ${message.text()}`));
}

process.on("disconnect", () => process.exit());
process.on("message", (order) => {
  if (order === "load") load();
  if (order === "rest") isLoading = false;
  const waitsMs = [...pending].map(({ at }) => performance.now() - at);
  process.send({ outcomes, events, logged, pending: pending.size, longestMs: Math.max(longestMs, ...waitsMs) });
});
process.send("up");
