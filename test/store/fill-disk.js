// Run by faults.test.js where files cannot grow far. Writes until it is refused, and prints what happened.

import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
import { append, describeTopic, take, text } from "./messages.js";

const store = new SqliteStore(process.argv[2]);
const report = { stored: [], handled: [] };

// Ever smaller writes, so that not even an acknowledgement fits in the end.
for (const bytes of [20_000, 1]) {
  for (let isFull = false; !isFull; ) {
    const bodies = [0, 1, 2].map((index) => `${report.stored.length}.${bytes}.${index}`);
    const outcomes = await Promise.allSettled(bodies.map((body) => append(store, body.padEnd(bytes))));
    for (const [index, { reason }] of outcomes.entries()) {
      if (reason) report.refusal = { code: reason.code, message: reason.message };
      else report.stored.push(bodies[index]);
      isFull ||= reason !== undefined;
    }
  }
}
report.queued = (await describeTopic(store)).queued;

try {
  for (let lease = await take(store); lease; lease = await take(store)) {
    report.handled.push(text(lease.message.body).trim());
    lease.acknowledge().catch(() => {});
  }
} catch (error) {
  report.takeRefusal = error.message;
}
await store.close();
console.log(JSON.stringify(report));
