// Stores on a real NATS server, each with its own connection, as hosts have.

import { afterEach } from "vitest";
import { openConnection } from "#host/cluster/connection.js";
import { JetStreamStore } from "#host/cluster/store/jetstream-store.js";

let namespaces = 0;
export const newNamespace = () => `test-${++namespaces}`;

/** Gives a function that opens a store with these `nats` options. All are closed after each test. */
export function storeOpener() {
  const opened = [];
  afterEach(() => Promise.all(opened.splice(0).map((close) => close())));
  return async (options) => {
    const connection = await openConnection(options);
    let store;
    opened.push(async () => {
      await store?.close();
      await connection.close();
    });
    store = await JetStreamStore.open(connection);
    return store;
  };
}
