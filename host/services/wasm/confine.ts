// A child gets no contact, path or limit beyond its parent's.

import type { Rights, Service } from "../../broker/service.js";
import { RingfenceError } from "../../protocol/errors.js";
import { LIMIT_NAMES } from "../../protocol/limits.js";
import { covers, isBelow, OPEN_PATHS } from "../../protocol/path.js";

type Child = Rights & { readonly path: string };

/**
 * The rights that `child` gets, with its contacts among its parent's other children set apart.
 * Throws `denied` if it asks for too much.
 */
export function confine(
  parent: Service,
  child: Child,
  isSibling: (path: string) => boolean,
): Rights & { readonly siblings: readonly string[] } {
  const isHeld = (contact: string): boolean => mayPassOn(parent, contact, child.path);
  const siblings = child.contacts.filter((contact) => !isHeld(contact));
  const rights = {
    contacts: child.contacts.filter((contact) => isHeld(contact) || !isSibling(contact)),
    // What lies below the child is the child's only where it is free, as for any guest.
    listens: child.listens.filter((pattern) => mayListen(parent, pattern) || !isBelow(pattern, child.path)),
    limits: child.limits,
  };
  checkWithin(parent, { ...rights, path: child.path });
  return { ...rights, siblings };
}

export function checkWithin(parent: Service, child: Child): void {
  const excess = excessOf(parent, child);
  if (excess === null) return;
  const why = `${parent.path} may not give a child ${excess.what}; add ${excess.line} to the parent's spec`;
  throw new RingfenceError("denied", why);
}

/** A right of the child's that its parent lacks, and the line of a spec that would give it. */
export function excessOf(parent: Service, child: Child): { what: string; line: string } | null {
  const contact = child.contacts.find((each) => !mayPassOn(parent, each, child.path));
  if (contact) return { what: `the contact ${contact}`, line: `contacts: ["${contact}"]` };
  const pattern = child.listens.find((each) => !mayListen(parent, each));
  if (pattern) return { what: `the right to listen on ${pattern}`, line: `listens: ["${pattern}"]` };
  const name = LIMIT_NAMES.find((each) => child.limits[each] > parent.limits[each]);
  if (name === undefined) return null;
  return {
    what: `a limits.${name} above its own ${parent.limits[name]}`,
    line: `limits: { ${name}: ${child.limits[name]} }`,
  };
}

function mayPassOn(parent: Service, contact: string, childPath: string): boolean {
  return (
    [parent.path, childPath, ...OPEN_PATHS].includes(contact) || parent.contacts.some((held) => covers(held, contact))
  );
}

function mayListen(parent: Service, pattern: string): boolean {
  return parent.listens.some((held) => covers(held, pattern));
}
