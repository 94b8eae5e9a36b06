const LENGTH = 4096;

/** Fills a buffer and sums it, `size` times over, with a handful of instructions a turn. */
export function byteLoop(size: i32): i32 {
  const bytes = new StaticArray<u8>(LENGTH);
  let sum = 0;
  for (let round = 0; round < size; round++) {
    for (let index = 0; index < LENGTH; index++) store<u8>(changetype<usize>(bytes) + index, index ^ round);
    for (let index = 0; index < LENGTH; index++) sum += unchecked(bytes[index]);
  }
  return sum;
}
