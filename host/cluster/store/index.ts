import type { Context } from "../../services/built-in.js";
import { storage } from "../../services/storage.js";
import type { Connection } from "../connection.js";
import { JetStreamStore } from "./jetstream-store.js";

/** Puts the host's keys and durable messages on JetStream. Call it before any built-in opens. */
export async function useClusterStore(context: Context, connection: Connection): Promise<void> {
  const store = await JetStreamStore.open(connection, (path, text) => context.broker.logs.write("warn", path, text));
  context.use(storage).store = store;
}
