import type { Context } from "../services/built-in.js";
import { hostKeys } from "../services/crypto/keys.js";
import { Cluster } from "./cluster.js";
import { connection } from "./connection.js";
import { fingerprint } from "./heartbeat.js";
import { useClusterStore } from "./store/index.js";

/** Makes this host one of a cluster. It runs before any built-in is mounted. */
export async function joinCluster(context: Context): Promise<void> {
  const link = await context.use(connection);
  const keys = hostKeys(context.settings).map((key) => fingerprint(key, link.namespace));
  await context.use(() => new Cluster(context, link, keys)).join();
  // Second, so that a host which is refused changes no stream.
  await useClusterStore(context, link);
}
