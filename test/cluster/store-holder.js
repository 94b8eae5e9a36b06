// A host to kill or freeze. It reports each message that it takes, and ends its lease as it is told.

import { once } from "node:events";
import { openConnection } from "#host/cluster/connection.js";
import { JetStreamStore } from "#host/cluster/store/jetstream-store.js";
import { FAILURE, take, text } from "../store/messages.js";

process.on("disconnect", () => process.exit());
const store = await JetStreamStore.open(await openConnection(JSON.parse(process.argv[2])));
for (let lease = await take(store); lease; lease = await take(store)) {
  process.send(text(lease.message.body));
  const [ending] = await once(process, "message");
  await lease[ending](FAILURE, 3_600_000);
}
