// The host that publish-crash.test.js kills. It publishes and handles without end, and writes each
// step straight to a file, so that nothing is left in a buffer when it dies.

import { openSync, writeSync } from "node:fs";
import { createHost } from "ringfence";

const [data, journalFile, round] = process.argv.slice(2);
const journal = openSync(journalFile, "a");
const host = await createHost({ data, workers: 1 });

// Slower than the publishers, so that every kill leaves a backlog.
host.listen("/orders", async (message) => {
  await new Promise(setImmediate);
  writeSync(journal, `handled ${message.headers["ringfence-id"]} ${message.text()}\n`);
});

let published = 0;
async function publishForEver() {
  for (;;) {
    const body = `${round}.${published++}`;
    writeSync(journal, `accepted ${await host.publish("/orders", "place", body)} ${body}\n`);
    if (published >= 200) process.stdout.write(".");
  }
}

async function countForEver() {
  for (;;) writeSync(journal, `counted ${(await host.invoke("/services/kv", "increment", { key: "count" })).text()}\n`);
}

await Promise.all([countForEver(), ...Array.from({ length: 64 }, publishForEver)]);
