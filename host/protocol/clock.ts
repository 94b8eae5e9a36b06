const { hrtime } = process;

/** Monotonic milliseconds that every thread agrees on, unlike `performance.now()`. Deadlines are on this clock. */
export function now(): number {
  const time = hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}
