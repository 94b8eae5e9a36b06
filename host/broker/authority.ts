// Where a service may mount and listen. A refusal of a place that is not its own says nothing of
// who is there.

import { RingfenceError } from "../protocol/errors.js";
import { covers, isBelow, isReserved } from "../protocol/path.js";
import type { Directory } from "./directory.js";
import type { Occupant } from "./other-hosts.js";
import type { Service } from "./service.js";

/** A service is mounted at `path`, on this host. */
export class PathTaken extends RingfenceError {
  constructor(readonly path: string) {
    super("invalid", `listen: a service is already at ${path}; stop it, or choose another path`);
  }
}

export function checkMayMount(directory: Directory, requester: Service, path: string): void {
  if (isReserved(path)) {
    throw new RingfenceError("invalid", `listen: ${path} is the host's; choose a path outside /services and /host`);
  }
  if (!requester.trusted) checkPlace(directory, requester, path);
  if (directory.owner(path)) throw new PathTaken(path);
  if (!requester.trusted && isTakenElsewhere(directory, requester, path)) {
    throw new RingfenceError(
      "invalid",
      `listen: a service is already at ${path}, on another host; choose another path`,
    );
  }
  // Mounting there would take the invokes that its listeners answer.
  if (!requester.trusted) checkUnshared(directory, requester, path);
}

/** The copies of a guest on several hosts may each have their own child at one path. Nobody else may join them. */
export function isTakenElsewhere(directory: Directory, guest: Service, path: string): boolean {
  return directory.elsewhere(path).some(({ isMounted, service }) => isMounted && service?.parent !== guest.path);
}

export function checkMayListen(directory: Directory, service: Service, path: string): void {
  if (isReserved(path)) throw new RingfenceError("denied", `${path} is the host's; listen somewhere else`);
  checkPlace(directory, service, path);
  if (directory.owner(path) || directory.elsewhere(path).some(({ isMounted }) => isMounted)) {
    throw new RingfenceError("denied", `a service is mounted at ${path}, and no guest may overhear another`);
  }
  if (!isInvited(service, path)) checkUnshared(directory, service, path);
}

/** Whether a child at `path` may use what lies below it, which it may only if its parent could. */
export function givesSubtree(parent: Service, path: string): boolean {
  return (parent.hasSubtree && isBelow(path, parent.path)) || isInvited(parent, `${path}/**`);
}

function isInvited(service: Service, path: string): boolean {
  return service.listens.some((pattern) => covers(pattern, path));
}

function checkPlace(directory: Directory, service: Service, path: string): void {
  if (!isItsPlace(directory, service, path)) throw notItsOwn(service, path);
}

/** A path below a service's own is its own, unless it lies below someone else's as well. */
export function isItsPlace(directory: Directory, service: Service, path: string): boolean {
  if (isInvited(service, path)) return true;
  let isOwn = service.hasSubtree && isBelow(path, service.path);
  for (let end = path.lastIndexOf("/"); isOwn && end > service.path.length; end = path.lastIndexOf("/", end - 1)) {
    const above = path.slice(0, end);
    isOwn =
      (directory.owner(above)?.isOrDescendsFrom(service) ?? true) &&
      directory.elsewhere(above).every((each) => !each.isMounted || isKin(each, service));
  }
  return isOwn;
}

function checkUnshared(directory: Directory, service: Service, path: string): void {
  const strangers =
    directory.listenersAt(path).some((listener) => !listener.service?.isOrDescendsFrom(service)) ||
    directory.elsewhere(path).some((each) => !isKin(each, service));
  if (strangers) throw new RingfenceError("denied", `others listen on ${path}; choose a free path`);
}

/** Whether it is a copy of the service, or known to descend from one. */
function isKin({ service: other }: Occupant, { path }: Service): boolean {
  return other !== null && [other.path, other.parent, other.founder].includes(path);
}

function notItsOwn({ path: own, hasSubtree }: Service, path: string): RingfenceError {
  const add = `add listens: ["${path}"] to its spec`;
  const fix = hasSubtree ? `use a free path below ${own}, or ${add}` : `${add} and its parent's`;
  return new RingfenceError("denied", `${own} may not listen on ${path}; ${fix}`);
}
