// A message's target, command and sender are mostly those of the last, and are then not decoded again.

export const TARGET = 0;
export const COMMAND = 1;
export const SENDER = 2;

/** A length, and then room for the UTF-8 of the longest path. */
const SPELLING_BYTES: usize = 264;
const SPELLINGS = memory.data(3 * <i32>SPELLING_BYTES, 8);
const texts: StaticArray<string> = ["", "", ""];

export function liftName(slot: i32, start: usize, length: u32): string {
  const spelling = SPELLINGS + slot * SPELLING_BYTES;
  if (length !== load<u32>(spelling) || !isSame(start, spelling + 8, length)) learn(slot, spelling, start, length);
  return load<string>(changetype<usize>(texts) + slot * sizeof<string>());
}

function learn(slot: i32, spelling: usize, start: usize, length: u32): void {
  texts[slot] = String.UTF8.decodeUnsafe(start, length);
  const fits = length <= SPELLING_BYTES - 8;
  store<u32>(spelling, fits ? length : u32.MAX_VALUE);
  if (fits) memory.copy(spelling + 8, start, length);
}

/** Reads whole words, and ignores the bytes past the end. */
function isSame(first: usize, second: usize, length: usize): bool {
  for (let at: usize = 0; at < length; at += 8) {
    const difference = load<u64>(first + at) ^ load<u64>(second + at);
    const excessBytes = max<isize>(0, at + 8 - length);
    if (difference << (8 * <u64>excessBytes) !== 0) return false;
  }
  return true;
}
