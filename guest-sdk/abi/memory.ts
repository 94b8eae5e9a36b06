// Memory that crosses the ABI. It is needed only for the length of one call, so small pieces come
// from a fixed arena and large ones from the collector, and `release` lets go of them all at once.
//
// A function that handles a managed value sets up a frame for the collector on every call. So here
// and in the exports, what is rare stands in a function of its own.

const ARENA_BYTES: usize = 4096;
const MAX_ARENA_PIECE: usize = 512;
const ARENA = memory.data(<i32>ARENA_BYTES, 8);

/** Where the host writes the result of an import. */
export const RESULT = memory.data(24, 8);

let used: usize = 0;
const held: ArrayBuffer[] = [];
let holding = false;

/** The length of what the last `lowerString` wrote. Arguments are evaluated in order. */
export let loweredLength: u32 = 0;

export function allocate(size: usize): usize {
  const start = used;
  if (size <= MAX_ARENA_PIECE && start + size < ARENA_BYTES - 8) {
    used = (start + size + 7) & ~7;
    return ARENA + start;
  }
  return hold(size);
}

function hold(size: usize): usize {
  const buffer = new ArrayBuffer(<i32>size);
  held.push(buffer);
  holding = true;
  return changetype<usize>(buffer);
}

export function release(): void {
  used = 0;
  if (holding) letGo();
}

function letGo(): void {
  holding = false;
  held.length = 0;
}

export function lowerString(text: string): usize {
  const length = <usize>text.length;
  if (length <= MAX_ARENA_PIECE) {
    const start = allocate(length);
    let units: u32 = 0;
    for (let index: usize = 0; index < length; index++) {
      const unit = load<u16>(changetype<usize>(text) + (index << 1));
      store<u8>(start + index, unit);
      units |= unit;
    }
    loweredLength = <u32>length;
    if (units < 128) return start;
  }
  return lowerEncoded(text);
}

/** A lone surrogate is not UTF-8, and the host would trap on it; it becomes U+FFFD, of the same size. */
function lowerEncoded(text: string): usize {
  const size = String.UTF8.byteLength(text);
  const encoded = allocate(size);
  String.UTF8.encodeUnsafe(changetype<usize>(text), text.length, encoded, false, String.UTF8.ErrorMode.REPLACE);
  loweredLength = size;
  return encoded;
}

export function encodeText(text: string): Uint8Array {
  return Uint8Array.wrap(String.UTF8.encode(text, false, String.UTF8.ErrorMode.REPLACE));
}

/** The string whose pointer and length stand at `at`. */
export function liftStringAt(at: usize): string {
  return String.UTF8.decodeUnsafe(load<usize>(at), load<usize>(at, 4));
}

/** Bytes that the host put in memory from `allocate`. A large piece is taken over without a copy. */
export function liftBytes(start: usize, length: u32): Uint8Array {
  const isTaken = length > 0 && start - ARENA >= ARENA_BYTES;
  const buffer = changetype<ArrayBuffer>(isTaken ? start : __new(length, idof<ArrayBuffer>()));
  if (!isTaken) memory.copy(changetype<usize>(buffer), start, length);
  // The collector has yet to see a new object, so its fields need no write barrier.
  const view = __new(offsetof<Uint8Array>(), idof<Uint8Array>());
  store<usize>(view, changetype<usize>(buffer), offsetof<Uint8Array>("buffer"));
  store<usize>(view, changetype<usize>(buffer), offsetof<Uint8Array>("dataStart"));
  store<u32>(view, length, offsetof<Uint8Array>("byteLength"));
  return changetype<Uint8Array>(view);
}

/** An object whose fields are all zero or null, without the cost of its constructors. */
export function blank<T>(): T {
  return changetype<T>(__new(offsetof<T>(), idof<T>()));
}
