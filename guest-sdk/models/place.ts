const MAX_KEY_SHOWN = 100;

/** Where a value stands in a document: under a key of its parent, or else at an index. The root has no place. */
export class Place {
  constructor(
    readonly parent: Place | null,
    readonly key: string | null,
    readonly index: i32,
  ) {}
}

/** One step of a JSON Pointer. A key may be the sender's own, so only so much of it is shown. */
export function step(key: string | null, index: i32): string {
  if (key === null) return `/${index}`;
  const shown = key.length > MAX_KEY_SHOWN ? `${key.substring(0, MAX_KEY_SHOWN)}…` : key;
  return `/${shown.replaceAll("~", "~0").replaceAll("/", "~1")}`;
}

export function pointerTo(place: Place | null): string {
  return place === null ? "" : pointerTo(place.parent) + step(place.key, place.index);
}

export function blame(pointer: string, why: string): string {
  return `${pointer.length === 0 ? "the body" : pointer}: ${why}`;
}
