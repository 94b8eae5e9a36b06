import type { Answer, Envelope } from "../protocol/envelope.js";

/** Why a guest gave the thread back. */
export const Step = {
  /** Its start or its message is finished. */
  done: 0,
  /** Its slice ended. */
  preempted: 1,
  /** It has nothing to do until its agent's `wake` is called, which may have happened already. */
  waiting: 2,
} as const;
export type Step = (typeof Step)[keyof typeof Step];

/**
 * Untrusted code, as the scheduler sees it. Each method runs it until `slice.endsAt` at most.
 * If one throws, the guest is never run again: a `RingfenceError` gives the code that the caller
 * sees, and anything else is `trapped`.
 */
export interface Guest {
  /** What may be called. Read once `boot` is done. */
  readonly commands: readonly string[];
  readonly memoryBytes: number;
  /** Whether its last attempt to grow its memory was refused, which makes a trap a `memory-limit`. */
  readonly isOutOfMemory: boolean;
  /** True while it does fixed work of the host's own, which does not count against `cpuMs`. */
  readonly isSettingUp?: boolean;
  /** Whether a message to `target` is welcome whatever its command. */
  takesAnyCommandAt?(target: string): boolean;
  /** A `dormant` guest is asked for its commands without being started. */
  boot(dormant: boolean): Step;
  handle(envelope: Envelope): Step;
  resume(): Step;
  /** The answer to the message that is done. */
  takeAnswer(): Answer;
  /** It will never run again. */
  dismiss?(): void;
}
