import type { Directory } from "../broker/directory.js";
import type { Service } from "../broker/service.js";
import type { TickGate } from "../services/timer.js";
import type { Atlas } from "./atlas.js";
import type { OwnLease } from "./lease.js";
import { isClusterTimer } from "./own-places.js";

/**
 * Of the copies of a timer that tick to a path, the earliest does. A host that may have been given
 * up holds its ticks back, so when hosts lose touch a tick is skipped and not doubled.
 */
export function oneTickPerCluster(directory: Directory, atlas: Atlas, lease: OwnLease): TickGate["allows"] {
  /** A timer that never had a copy elsewhere has nobody to take over from it, and needs no lease. */
  const shared = new WeakSet<Service>();
  directory.watch((path) => {
    const owner = directory.owner(path);
    if (owner && isClusterTimer(owner) && atlas.copiesAt(path).length > 1) shared.add(owner);
  });
  return (timer, echo) => {
    if (!shared.has(timer)) return true;
    const earliest = atlas.copiesAt(timer.path).find(({ receiver }) => receiver.echoes.includes(echo));
    return lease.isHeld && earliest?.endpoint !== undefined;
  };
}
