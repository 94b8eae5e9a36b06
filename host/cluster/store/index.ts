import { existsSync } from "node:fs";
import { join } from "node:path";
import { HOST_PATH } from "../../protocol/path.js";
import type { Context } from "../../services/built-in.js";
import { storage } from "../../services/storage.js";
import { DATABASE_FILE } from "../../store/sqlite/sqlite-store.js";
import type { Connection } from "../connection.js";
import { JetStreamStore } from "./jetstream-store.js";

/** Puts the host's keys and durable messages on JetStream. Call it before any built-in opens. */
export async function useClusterStore(context: Context, connection: Connection): Promise<void> {
  const warn = (path: string, text: string): void => context.broker.logs.write("warn", path, text);
  const store = await JetStreamStore.open(connection, warn);
  context.use(storage).store = store;
  const database = join(context.settings.data, DATABASE_FILE);
  if (existsSync(database)) {
    warn(HOST_PATH, `a cluster does not read ${database}; run "ringfence migrate" if you have not, then move it aside`);
  }
}
