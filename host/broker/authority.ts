// Where a service may mount and listen. A refusal of a place that is not its own says nothing of
// who is there.

import { RingfenceError } from "../protocol/errors.js";
import { covers, isBelow, isReserved } from "../protocol/path.js";
import type { Directory } from "./directory.js";
import type { Service } from "./service.js";

export function checkMayMount(directory: Directory, requester: Service, path: string): void {
  if (isReserved(path)) {
    throw new RingfenceError("invalid", `listen: ${path} is the host's; choose a path outside /services and /host`);
  }
  if (!requester.trusted) checkPlace(directory, requester, path);
  if (directory.owner(path)) {
    throw new RingfenceError("invalid", `listen: a service is already at ${path}; stop it, or choose another path`);
  }
  // Mounting there would take the invokes that its listeners answer.
  if (!requester.trusted) checkUnshared(directory, requester, path);
}

export function checkMayListen(directory: Directory, service: Service, path: string): void {
  if (isReserved(path)) throw new RingfenceError("denied", `${path} is the host's; listen somewhere else`);
  checkPlace(directory, service, path);
  if (directory.owner(path)) {
    throw new RingfenceError("denied", `a service is mounted at ${path}, and no guest may overhear another`);
  }
  if (!isInvited(service, path)) checkUnshared(directory, service, path);
}

function isInvited(service: Service, path: string): boolean {
  return service.listens.some((pattern) => covers(pattern, path));
}

/** A path below a service's own is its own, unless it lies below someone else's as well. */
function checkPlace(directory: Directory, service: Service, path: string): void {
  if (isInvited(service, path)) return;
  let isOwn = isBelow(path, service.path);
  for (let end = path.lastIndexOf("/"); isOwn && end > service.path.length; end = path.lastIndexOf("/", end - 1)) {
    isOwn = directory.owner(path.slice(0, end))?.isOrDescendsFrom(service) ?? true;
  }
  if (!isOwn) throw notItsOwn(service, path);
}

function checkUnshared(directory: Directory, service: Service, path: string): void {
  const strangers = directory.listenersAt(path).some((listener) => !listener.service?.isOrDescendsFrom(service));
  if (strangers) throw new RingfenceError("denied", `others listen on ${path}; choose a free path`);
}

function notItsOwn({ path: own }: Service, path: string): RingfenceError {
  const fix = `use a free path below ${own}, or add listens: ["${path}"] to its spec`;
  return new RingfenceError("denied", `${own} may not listen on ${path}; ${fix}`);
}
