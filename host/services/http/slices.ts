import { setImmediate as nextTurn } from "node:timers/promises";
import type { TimeBudget } from "../../broker/time-budget.js";

/** The most that is parsed before others get a turn. */
export const SLICE_BYTES = 32_768;

/** Calls `step` on each slice of `length` until it returns false, and charges the app for the time. */
export async function inSlices(
  budget: TimeBudget,
  length: number,
  step: (start: number, end: number) => unknown,
): Promise<void> {
  for (let start = 0; start < length; start += SLICE_BYTES) {
    if (start > 0) await nextTurn();
    if ((await budget.run(() => step(start, Math.min(start + SLICE_BYTES, length)))) === false) return;
  }
}

/** Does work that cannot be sliced, once the app has the time for it. */
export async function charged<Value>(budget: TimeBudget, work: () => Value): Promise<Value> {
  return (await budget.run(work)) as Value;
}
