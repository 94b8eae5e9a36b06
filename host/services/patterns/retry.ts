import { now } from "../../protocol/clock.js";
import { Answer } from "../../protocol/envelope.js";
import { toFault } from "../../protocol/errors.js";
import { mayAct, type Pauses } from "./pauses.js";
import type { Retry } from "./plan.js";
import type { Run } from "./run.js";

export interface Tried {
  readonly answer: Answer;
  readonly attempts: number;
}

/** The wait after the attempt numbered `attempt`, from 1. `chance` is from 0 to 1. */
export function delayAfter({ delayMs, backoff, maxDelayMs, jitter }: Retry, attempt: number, chance: number): number {
  // The power can overflow, and 0 times infinity is no number.
  const grown = delayMs === 0 ? 0 : delayMs * backoff ** (attempt - 1);
  return Math.min(grown, maxDelayMs) * (1 - jitter * chance);
}

/** Makes the first attempt before it returns, and never rejects. */
export async function keepTrying(run: Run, plan: Retry, pauses: Pauses): Promise<Tried> {
  const { requester } = run;
  const again = (): Answer | Promise<Answer> =>
    mayAct(requester) ? run.attempt(plan.call) : Answer.fail("stopped", `${requester.path} has stopped`);
  let answer = await run.attempt(plan.call);
  for (let attempts = 1; ; attempts++) {
    const { error } = answer;
    if (error === null || attempts === plan.attempts || !plan.retryOn.includes(error.code)) return { answer, attempts };
    const delayMs = delayAfter(plan, attempts, Math.random());
    if (now() + delayMs >= run.deadline) return { answer, attempts };
    if (!(await pauses.wait(requester, delayMs))) {
      const why = mayAct(requester) ? "the host is closing" : `${requester.path} has stopped`;
      return {
        answer: Answer.fail("stopped", `${why}; the last failure was ${error.code}: ${error.message}`),
        attempts,
      };
    }
    try {
      answer = await requester.onItsTime(again);
    } catch (refusal) {
      answer = new Answer(toFault(refusal), null);
    }
  }
}
