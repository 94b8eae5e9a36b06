import { RequestError } from "@nats-io/transport-node";
import { RingfenceError } from "../../protocol/errors.js";
import type { Connection } from "../connection.js";
import { fingerprint, type Heartbeat, readHeartbeat } from "../heartbeat.js";

const KNOCK_MS = 200;

/**
 * Refuses a cluster whose hosts could not read the tokens made under `keys`, which came from
 * `source`. Resolves to false if no host is up to ask.
 */
export async function checkHostsHaveKeys(connection: Connection, keys: readonly Uint8Array[], source: string) {
  const beat = await overhearBeat(connection);
  if (beat === null) return false;
  if (keys.every((key) => beat.keys.includes(fingerprint(key, connection.namespace)))) return true;
  const why = `the host ${beat.name} lacks a key in ${source}, so tokens made under it could not be read`;
  throw new RingfenceError("denied", `${why}; add it to every host's --secret-key, after the first`);
}

/** Only listens, since a heartbeat of its own would make this a member. */
async function overhearBeat({ nats, namespace, options }: Connection): Promise<Heartbeat | null> {
  const subject = `ringfence.${namespace}.beat`;
  const silence = await nats.request(subject, undefined, { timeout: KNOCK_MS }).catch((error) => error);
  if (silence instanceof RequestError && silence.isNoResponders()) return null;
  const subscription = nats.subscribe(subject);
  const timer = setTimeout(() => subscription.unsubscribe(), options.leaseMs);
  try {
    for await (const { data } of subscription) {
      const beat = readHeartbeat(data);
      if (beat?.state === "joined") return beat;
    }
    return null;
  } finally {
    clearTimeout(timer);
  }
}
