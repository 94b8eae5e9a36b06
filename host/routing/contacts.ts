import type { Fault } from "../protocol/errors.js";
import { covers, OPEN_PATHS } from "../protocol/path.js";
import type { Route } from "./routes.js";

/** A sender, as far as the contact check needs to know it. */
export interface Contacts {
  readonly path: string;
  /** Paths and `/**` patterns, already resolved. */
  readonly contacts: readonly string[];
}

/** The part of the check that cannot change while a service lives, and so may be cached. */
export function isContact(sender: Contacts, target: string): boolean {
  return target === sender.path || OPEN_PATHS.includes(target) || sender.contacts.some((each) => covers(each, target));
}

/** The part that can: rights to spawned children, and rights that were granted. */
export function isGrantee(sender: Contacts, route: Route | undefined): boolean {
  return route?.grantees.includes(sender.path) === true;
}

/** The same words whether or not anyone is at the target. */
export function denied(sender: Contacts, target: string): Fault {
  return {
    code: "denied",
    message: `${sender.path} may not send to ${target}; to allow it, add contacts: ["${target}"] to its spec`,
  };
}
