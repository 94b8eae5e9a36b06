import { createHmac } from "node:crypto";
import { decodeText } from "../protocol/bytes.js";
import { RingfenceError } from "../protocol/errors.js";
import { LEASE_RANGE } from "./options.js";
import * as shape from "./shapes.js";
import { WIRE_VERSION } from "./wire.js";

export const MAX_HOSTS = 1024;
export const BEATS_PER_LEASE = 5;
const MAX_HEARTBEAT_BYTES = 32_768;

/** How a host says that it is there. Every wire version must keep these fields. */
export interface Heartbeat {
  readonly wire: number;
  readonly id: string;
  readonly name: string;
  /** A fingerprint of each of its secret keys. The first is of the one that encrypts. */
  readonly keys: readonly string[];
  readonly leaseMs: number;
  /** On its own monotonic clock. */
  readonly time: number;
  readonly state: "joining" | "joined" | "gone";
  /** In the reply to a newcomer, the other hosts that it should hear from. */
  readonly others: readonly string[];
}

const id = shape.matching(/^[0-9a-f]{16}$/);

const heartbeat = shape.objectOf<Heartbeat>({
  wire: shape.integer,
  id,
  name: shape.matching(/^[\w-]{1,64}$/),
  keys: shape.listOf(id, 16),
  leaseMs: shape.between(LEASE_RANGE),
  time: shape.number,
  state: shape.oneOf(["joining", "joined", "gone"]),
  others: shape.listOf(id, MAX_HOSTS),
});

/** Null if it is not one. */
export function readHeartbeat(payload: Uint8Array): Heartbeat | null {
  try {
    return payload.length <= MAX_HEARTBEAT_BYTES ? heartbeat(JSON.parse(decodeText(payload))) : null;
  } catch {
    return null;
  }
}

/** Tells keys apart, and nothing more about them. */
export function fingerprint(key: Uint8Array, namespace: string): string {
  return createHmac("sha256", key).update(`ringfence cluster ${namespace}`).digest("hex").slice(0, 16);
}

/** Why a host with `keys` cannot act as one with `other`, if it cannot. Each must read the other's tokens. */
export function objection(keys: readonly string[], other: Heartbeat): RingfenceError | null {
  if (other.wire !== WIRE_VERSION) {
    const versions = `the host ${other.name} speaks version ${other.wire} of the cluster protocol, and this one ${WIRE_VERSION}`;
    return new RingfenceError("rejected", `${versions}; run the same release on both, or use another namespace`);
  }
  if (other.keys.includes(keys[0]) && keys.includes(other.keys[0])) return null;
  const why = `this host's secret key (fingerprint ${keys[0]}) is not that of the host ${other.name} (${other.keys[0]})`;
  const fix = keys.some((key) => other.keys.includes(key))
    ? "list a new key second on every host before any lists it first"
    : "give every host the same secretKey or RINGFENCE_SECRET_KEY, or use another namespace";
  return new RingfenceError("denied", `${why}; ${fix}`);
}
