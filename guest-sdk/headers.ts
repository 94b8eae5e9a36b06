import { allocate, liftStringAt, loweredLength, lowerString } from "./abi/memory";

/** Names and values, in order. A name may repeat, and is matched exactly. */
export class Headers {
  readonly names: string[] = [];
  readonly values: string[] = [];

  get size(): i32 {
    return this.names.length;
  }

  has(name: string): bool {
    return this.names.includes(name);
  }

  /** The first value of `name`, or null. */
  get(name: string): string | null {
    const index = this.names.indexOf(name);
    return index < 0 ? null : this.values[index];
  }

  getAll(name: string): string[] {
    const found: string[] = [];
    for (let index = 0; index < this.size; index++) {
      if (this.names[index] === name) found.push(this.values[index]);
    }
    return found;
  }

  /** Adds a value, keeping any that `name` already has. */
  add(name: string, value: string): Headers {
    this.names.push(name);
    this.values.push(value);
    return this;
  }

  /** Makes `value` the only value of `name`. */
  set(name: string, value: string): Headers {
    return this.delete(name).add(name, value);
  }

  delete(name: string): Headers {
    for (let index = this.size - 1; index >= 0; index--) {
      if (this.names[index] !== name) continue;
      this.names.splice(index, 1);
      this.values.splice(index, 1);
    }
    return this;
  }
}

const PAIR_BYTES = 16;

export function countHeaders(headers: Headers | null): u32 {
  return headers === null ? 0 : sizeOf(headers);
}

function sizeOf(headers: Headers): u32 {
  return headers.size;
}

export function lowerHeaders(headers: Headers | null): usize {
  return headers === null ? 0 : lowerPairs(headers);
}

function lowerPairs(headers: Headers): usize {
  const list = allocate(headers.size * PAIR_BYTES);
  for (let index = 0; index < headers.size; index++) {
    const pair = list + index * PAIR_BYTES;
    store<usize>(pair, lowerString(headers.names[index]));
    store<u32>(pair, loweredLength, 4);
    store<usize>(pair, lowerString(headers.values[index]), 8);
    store<u32>(pair, loweredLength, 12);
  }
  return list;
}

export function liftHeaders(list: usize, count: u32): Headers | null {
  return count === 0 ? null : liftPairs(list, count);
}

function liftPairs(list: usize, count: u32): Headers {
  const headers = new Headers();
  for (let pair = list; pair < list + count * PAIR_BYTES; pair += PAIR_BYTES) {
    headers.add(liftStringAt(pair), liftStringAt(pair + 8));
  }
  return headers;
}
