// What every fuzzer shares. They are seeded and quick by default:
//
//     FUZZ_SCALE=100 FUZZ_SEED=7 npx vitest run test/fuzz

function wholeNumber(name, otherwise, least) {
  const text = process.env[name];
  if (!text) return otherwise;
  if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
  throw new Error(`${name} must be a whole number of at least ${least}, not "${text}"`);
}

export const SEED = wholeNumber("FUZZ_SEED", 1, 0);
export const SCALE = wholeNumber("FUZZ_SCALE", 1, 1);

/** A fuzz test's time limit, which grows with its runs. */
export const TIMEOUT_MS = Math.min(180_000 * SCALE, 2 ** 31 - 1);

/** The parameters for fast-check's `assert`, given the number of runs in the quick form. */
export function fuzzing(quickRuns) {
  return { seed: SEED, numRuns: quickRuns * SCALE };
}

/** One seed for each run, for fuzzers that draw from a `Random`. Name it when a run fails. */
export function* seeds(quickRuns) {
  const random = new Random(SEED);
  for (let run = 0; run < quickRuns * SCALE; run++) yield random.u32();
}

/** A seeded source of choices: a counter, scrambled by MurmurHash3's finalizer. */
export class Random {
  constructor(seed) {
    this.state = seed | 0;
  }

  u32() {
    this.state = (this.state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.state ^ (this.state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return (bits ^ (bits >>> 16)) >>> 0;
  }

  below(bound) {
    return this.u32() % bound;
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(items) {
    return items[this.below(items.length)];
  }

  /** From none to `most` items. */
  some(most, make) {
    return Array.from({ length: this.below(most + 1) }, (_, index) => make(index));
  }

  bytes(length) {
    return new Uint8Array(length).map(() => this.u32());
  }
}
