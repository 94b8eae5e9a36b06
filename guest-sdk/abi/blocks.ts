// The collector's small blocks, kept by size for reuse. AssemblyScript's allocator splits a block for
// every object and merges it again on freeing, which costs more than the rest of a message's way
// through a guest. The transform in asconfig.json points the collector here.

/** A block is a multiple of this long, with its header. */
const GRAIN_BITS: usize = 4;
const HEADER_BYTES: usize = 4;
const SIZES: usize = 32;
/** About what the collector frees in one go. */
const MAX_KEPT_GRAINS: usize = 8192;
const LARGE_BYTES: usize = 16384;

/** The first free block of each size, in grains. Each holds the address of the next. */
const FIRST = memory.data(<i32>SIZES * 4, 4);
let keptGrains: usize = 0;

export function takeBlock(bytes: usize): usize {
  const grains = (bytes + HEADER_BYTES + (1 << GRAIN_BITS) - 1) >> GRAIN_BITS;
  if (grains < SIZES) {
    const block = load<usize>(grains << 2, FIRST);
    if (block !== 0) {
      store<usize>(grains << 2, load<usize>(block), FIRST);
      keptGrains -= grains;
      return block;
    }
  }
  // Kept blocks must not split the room that a large one needs, nor crowd out a size that is now in use.
  if (bytes >= LARGE_BYTES || keptGrains >= MAX_KEPT_GRAINS) releaseAll();
  return __alloc(bytes);
}

export function returnBlock(block: usize): void {
  // The header holds the length without itself, and two flags in its low bits.
  const grains = (load<usize>(block - HEADER_BYTES) + HEADER_BYTES) >> GRAIN_BITS;
  if (grains >= SIZES || keptGrains >= MAX_KEPT_GRAINS) {
    __free(block);
    return;
  }
  store<usize>(block, load<usize>(grains << 2, FIRST));
  store<usize>(grains << 2, block, FIRST);
  keptGrains += grains;
}

function releaseAll(): void {
  for (let at = FIRST; keptGrains > 0; at += 4) {
    for (let block = load<usize>(at); block !== 0; block = load<usize>(at)) {
      store<usize>(at, load<usize>(block));
      keptGrains -= (at - FIRST) >> 2;
      __free(block);
    }
  }
}
