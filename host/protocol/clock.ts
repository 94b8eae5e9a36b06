import { performance } from "node:perf_hooks";

// Each thread's performance.now() has an origin of its own, while hrtime is the process's.
const OFFSET = Number(process.hrtime.bigint()) / 1e6 - performance.now();

/** Monotonic milliseconds that every thread agrees on. Deadlines are on this clock. */
export function now(): number {
  return performance.now() + OFFSET;
}
