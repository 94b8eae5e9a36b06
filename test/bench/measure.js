// What the benchmarks share. Each is a script of its own, which prints its rows with `report`.

/** `BENCH_SCALE=0.1` shortens every run, to see that it works. */
export const SCALE = Number(process.env.BENCH_SCALE ?? 1);

export const BODY = new Uint8Array(64).fill(120);

/** Calls a second of `call`, with `inFlight` outstanding, over about `ms`. */
export async function rate(call, inFlight, ms = 400 * SCALE) {
  const start = performance.now();
  let calls = 0;
  let running = true;
  const loop = async () => {
    while (running) {
      await call();
      if (++calls % 16 === 0) running = performance.now() - start < ms;
    }
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
  return (calls * 1000) / (performance.now() - start);
}

/** Runs the contenders in turn, round after round, after one round to warm up. Returns each one's samples. */
export async function interleave(contenders, rounds = 7) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, sample] of Object.entries(contenders)) {
      const value = await sample();
      if (round > 0) samples[name].push(value);
    }
  }
  return samples;
}

export function quantile(values, fraction) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * fraction))];
}

export function median(values) {
  return quantile(values, 0.5);
}

/**
 * Prints one row. `ours` and `theirs` are samples from `interleave`. With a peer, `atLeast` or
 * `atMost` bounds the ratio of the medians, ours over theirs; without one, our median itself.
 */
export function report({ work, unit, ours, peer, theirs, atLeast, atMost }) {
  const ratios = theirs ? ours.map((value, round) => value / theirs[round]) : ours;
  const result = theirs ? median(ours) / median(theirs) : median(ours);
  const hasTarget = atLeast !== undefined || atMost !== undefined;
  const met = hasTarget ? result >= (atLeast ?? -Infinity) && result <= (atMost ?? Infinity) : undefined;
  const [low, high] = [Math.min(...ratios), Math.max(...ratios)];
  const row = {
    work,
    unit,
    ours: median(ours),
    peer,
    theirs: theirs && median(theirs),
    result,
    low,
    high,
    atLeast,
    atMost,
    met,
  };
  const beside = theirs ? `, ${peer} ${figure(row.theirs)}: ${figure(result)}x` : "";
  const target = hasTarget
    ? `; target ${atLeast === undefined ? `≤ ${atMost}` : `≥ ${atLeast}`}: ${met ? "met" : "MISSED"}`
    : "";
  console.log(`${work}: ${figure(row.ours)} ${unit}${beside} (${figure(low)} to ${figure(high)})${target}`);
  process.send?.(row);
}

export function figure(value) {
  return Number(value.toPrecision(3)).toLocaleString("en-US", { maximumFractionDigits: 6 });
}
