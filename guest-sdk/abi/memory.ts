// Memory that crosses the ABI. It is needed only for the length of one call, so small pieces come
// from a fixed arena and large ones from the collector, and `release` lets go of them all at once.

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
  const buffer = new ArrayBuffer(<i32>size);
  held.push(buffer);
  holding = true;
  return changetype<usize>(buffer);
}

export function release(): void {
  used = 0;
  if (!holding) return;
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
  // A lone surrogate is not UTF-8, and the host would trap on it; it becomes U+FFFD, of the same size.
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
  if (length > 0 && start - ARENA >= ARENA_BYTES) return Uint8Array.wrap(changetype<ArrayBuffer>(start), 0, length);
  const bytes = new Uint8Array(length);
  memory.copy(bytes.dataStart, start, length);
  return bytes;
}

/** A string that is mostly the same from one message to the next, and is then not decoded again. */
export class RepeatedString {
  private text: string = "";

  lift(start: usize, length: u32): string {
    if (!spells(this.text, start, length)) this.text = String.UTF8.decodeUnsafe(start, length);
    return this.text;
  }
}

function spells(text: string, start: usize, length: u32): bool {
  if (<u32>text.length !== length) return false;
  for (let index: usize = 0; index < length; index++) {
    const byte = <u16>load<u8>(start + index);
    if (byte >= 128 || byte !== load<u16>(changetype<usize>(text) + (index << 1))) return false;
  }
  return true;
}
