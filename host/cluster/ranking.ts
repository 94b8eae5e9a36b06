// Who gets a path's messages when several hosts have someone there.

import type { Lineage } from "../broker/other-hosts.js";
import { MOUNTED, type Receiver } from "./notes.js";

/** A receiver, and the host that has it. */
export interface Claim {
  readonly hostId: string;
  readonly receiver: Receiver;
}

/**
 * The path's listeners, the one that takes invokes first. Each is a list of copies: a service that
 * runs on several hosts is one listener, as its replicas are.
 */
export function rank<Each extends Claim>(claims: readonly Each[], ownHostId: string): Each[][] {
  const mounted = rightfulCopies(claims);
  const groups = new Map<string, Each[]>();
  for (const claim of claims.filter(({ receiver }) => receiver.id !== MOUNTED).sort(byPrecedence)) {
    // No guest overhears a service, even before its own host has heard of that service.
    if (mounted.length > 0 && claim.receiver.service !== null) continue;
    const identity = identityOf(claim);
    groups.set(identity, [...(groups.get(identity) ?? []), claim]);
  }
  const listeners = [...groups.values()];
  // Where host code would answer, this host's own does.
  const own = listeners.findIndex(([claim]) => claim.hostId === ownHostId && isPlainHostCode(claim));
  if (own > 0 && isPlainHostCode(listeners[0][0])) listeners.unshift(...listeners.splice(own, 1));
  return mounted.length > 0 ? [mounted, ...listeners] : listeners;
}

/**
 * The copies of the one service that may have the path. Two can claim it if they were mounted at the
 * same moment, or while their hosts were apart: then one that a host spawned wins, else the earlier.
 */
export function rightfulCopies<Each extends Claim>(claims: readonly Each[]): Each[] {
  const mounted = claims.filter(({ receiver }) => receiver.id === MOUNTED).sort(byPrecedence);
  const founderOf = ({ receiver }: Claim): string => (receiver.service as Lineage).founder;
  const winner = mounted.find((claim) => founderOf(claim) === claim.receiver.service?.path) ?? mounted[0];
  return mounted.filter((claim) => founderOf(claim) === founderOf(winner));
}

/** The same for all copies of a service, at whichever path they listen. */
export function identityOf({ hostId, receiver }: Claim): string {
  return receiver.service?.path ?? `${hostId} ${receiver.id}`;
}

function isPlainHostCode({ receiver }: Claim): boolean {
  return receiver.service === null && !receiver.isLastResort;
}

/** Every host puts the same claims in the same order. */
function byPrecedence(a: Claim, b: Claim): number {
  const [first, second] = [a.receiver, b.receiver];
  return (
    Number(first.isLastResort) - Number(second.isLastResort) ||
    first.since - second.since ||
    (a.hostId < b.hostId ? -1 : 1)
  );
}
