// The host takes hold of `process.hrtime` as it is imported, so a test imports this through `vi.hoisted`.

import { onTestFinished } from "vitest";

const { hrtime } = process;
let aheadMs = 0;
let stoppedAt = null;

function shifted() {
  const [seconds, nanoseconds] = stoppedAt ?? hrtime();
  const total = nanoseconds + Math.round(aheadMs * 1e6);
  return [seconds + Math.floor(total / 1e9), total % 1e9];
}

process.hrtime = Object.assign((since) => (since ? hrtime(since) : shifted()), hrtime);

/** Moves the main thread's clock ahead, until the test ends. */
export function advanceClock(ms) {
  aheadMs += ms;
  onTestFinished(resetClock);
}

/** Until the test ends, only `advanceClock` moves it. */
export function stopClock() {
  stoppedAt = hrtime();
  onTestFinished(resetClock);
}

function resetClock() {
  aheadMs = 0;
  stoppedAt = null;
}
