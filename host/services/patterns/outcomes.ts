// What the patterns report, and how it is made to fit whoever receives it.

import { encodeBody } from "../../protocol/bytes.js";
import { Answer } from "../../protocol/envelope.js";
import type { Fault } from "../../protocol/errors.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import { type Outcome, outcomeOf, type Started } from "../../protocol/outcome.js";

/** The summary is copied on the main thread in one piece. */
const MAX_SUMMARY_BYTES = 16 * MEBIBYTE;

/** What tells one pattern from another, even under one cid. */
export interface PatternName {
  /** The id that starting it returned. */
  readonly pattern: string;
  /** The requester's own label for it. */
  readonly tag: string | null;
}

/** How one call of a pattern ended. */
export interface PatternOutcome extends Outcome, PatternName {
  /** Its place in `calls`. */
  readonly index: number;
  readonly attempts: number;
}

/** How a fan-out ended. */
export interface FanIn extends PatternName {
  readonly source: string;
  readonly cid: string;
  /** Whether every call succeeded. */
  readonly ok: boolean;
  /** Milliseconds since 1970. */
  readonly startedAt: number;
  readonly endedAt: number;
  /** In the order of `calls`. */
  readonly outcomes: readonly PatternOutcome[];
}

/** A call that has ended, less its answer. */
export type Ended = Started & PatternName & Pick<PatternOutcome, "index" | "attempts" | "endedAt">;

/** An outcome as JSON. It is spelled once, however many receive it. */
export class Spelled {
  readonly json: Uint8Array;
  readonly ok: boolean;
  private readonly error: Fault | null;

  constructor(
    private readonly ended: Ended,
    answer: Answer,
  ) {
    const outcome = { ...outcomeOf(ended, answer), endedAt: ended.endedAt };
    this.json = encodeBody(outcome);
    this.ok = outcome.ok;
    this.error = outcome.error;
  }

  /** The same, with no reply or long message, if that is shorter. A call that failed keeps its code. */
  shortened(): Spelled {
    const answer = this.error
      ? Answer.fail(this.error.code, "its message did not fit")
      : Answer.fail("too-large", "the call succeeded, but its reply does not fit; raise the receiver's messageMb");
    const short = new Spelled(this.ended, answer);
    return short.json.length < this.json.length ? short : this;
  }
}

/** The JSON of a `FanIn`. The longest replies are left out, until it is no longer than `room`. */
export function summarize(head: Omit<FanIn, "ok" | "outcomes">, all: readonly Spelled[], room: number): Uint8Array {
  const outcomes = [...all];
  const open = (ok: boolean): Uint8Array => encodeBody(`${JSON.stringify({ ...head, ok }).slice(0, -1)},"outcomes":[`);
  const [comma, close] = [encodeBody(","), encodeBody("]}")];
  let size = outcomes.reduce((sum, { json }) => sum + json.length + comma.length, open(false).length + close.length);
  for (const index of [...all.keys()].sort((one, other) => all[other].json.length - all[one].json.length)) {
    if (size <= Math.min(room, MAX_SUMMARY_BYTES)) break;
    outcomes[index] = all[index].shortened();
    size -= all[index].json.length - outcomes[index].json.length;
  }
  const items = outcomes.flatMap(({ json }, index) => (index === 0 ? [json] : [comma, json]));
  return Buffer.concat([open(outcomes.every(({ ok }) => ok)), ...items, close]);
}
