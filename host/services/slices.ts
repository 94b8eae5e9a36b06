// Long work on the main thread, done a little at a time and charged to the app that caused it.

import { setImmediate as nextTurn } from "node:timers/promises";
import type { TimeBudget } from "../broker/time-budget.js";
import { now } from "../protocol/clock.js";

/** The most that a plain pass over bytes reads before others get a turn. */
export const SLICE_BYTES = 32_768;
const TURN_MS = 1;

/** Calls `step` on each slice of `length` until it returns false. Each slice has a turn of its own. */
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

/** For work whose cost its size does not tell: runs `steps` to their end, and gives way by the clock. */
export async function inTurns<Value>(budget: TimeBudget, steps: Iterator<unknown, Value>): Promise<Value> {
  const turn = (): IteratorResult<unknown, Value> => {
    const until = now() + TURN_MS;
    let step = steps.next();
    while (!step.done && now() < until) step = steps.next();
    return step;
  };
  for (;;) {
    const step = await charged(budget, turn);
    if (step.done) return step.value;
    await nextTurn();
  }
}

/** Does work that cannot be sliced, once the app has the time for it. */
export async function charged<Value>(budget: TimeBudget, work: () => Value): Promise<Value> {
  return (await budget.run(work)) as Value;
}

/** `Buffer.concat`, in steps. */
export function* joined(chunks: readonly Buffer[]): Generator<void, Buffer> {
  const whole = Buffer.allocUnsafe(chunks.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const chunk of chunks) {
    at += chunk.copy(whole, at);
    yield;
  }
  return whole;
}
