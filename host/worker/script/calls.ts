import { Answer } from "../../protocol/envelope.js";
import { RingfenceError } from "../../protocol/errors.js";
import { mailboxBytes } from "../../protocol/limits.js";
import type { Agent, Waiting } from "../agent.js";

/** For one instance: its calls that have not ended, or whose answers it has yet to see. */
const MAX_OPEN_CALLS = 1024;
/** For one app on one thread, with its `invokeAsync` calls. */
const MAX_APP_CALLS = 4096;

export interface Ended {
  readonly id: number;
  readonly answer: Answer;
}

/** A call that holds the whole script until it ends. */
export class Blocker implements Waiting {
  answer: Answer | null = null;

  constructor(readonly agent: Agent) {}

  settle(answer: Answer): void {
    this.answer = answer;
    this.agent.wake();
  }
}

/**
 * The calls behind one script's promises. Calls can outlive their instance, so nothing here
 * points at the engine, and all but one of them are counted against the app.
 */
export class Calls {
  /** How many have not ended. */
  pending = 0;
  /** Counts the messages that are over. A call made for one of those holds nobody up. */
  private turn = 0;
  private lastId = 0;
  private readonly ended: Ended[] = [];
  private endedBytes = 0;
  private isAbandoned = false;

  constructor(private readonly agent: Agent) {}

  /** Returns the call's id. `send` either throws, or sees that its waiter is settled. `target` is null for a sleep. */
  open(target: string | null, bytes: number, send: (waiter: Waiting) => void): number {
    const { agent, turn } = this;
    const isExtra = this.pending > 0;
    this.checkRoom(isExtra, bytes);
    this.lastId = (this.lastId + 1) & 0x7fff_ffff;
    const id = this.lastId;
    const count = (calls: number): void => {
      this.pending += calls;
      if (!isExtra) return;
      agent.app.backgroundCalls += calls;
      agent.app.backgroundBytes += calls * bytes;
    };
    const settle = (answer: Answer): void => {
      count(-1);
      if (answer.error && target !== null && turn !== this.turn) {
        const { code, message } = answer.error;
        agent.warn(`a call to ${target} failed after its handler had finished: ${code}: ${message}`);
      }
      if (!this.isAbandoned) this.keep(id, agent.fitted(answer));
    };
    count(1);
    try {
      send(new CallWaiter(isExtra, settle, () => (turn === this.turn ? agent : undefined)) as Waiting);
    } catch (error) {
      count(-1);
      throw error;
    }
    return id;
  }

  /** The oldest answer that the script has not seen. */
  take(): Ended | undefined {
    const ended = this.ended.shift();
    this.endedBytes -= ended ? sizeOf(ended.answer) : 0;
    return ended;
  }

  endTurn(): void {
    this.turn++;
  }

  /** Its instance is gone. The calls that are pending keep this alive, so from now on it keeps no answer. */
  abandon(): void {
    this.isAbandoned = true;
    this.ended.length = 0;
    this.endTurn();
  }

  private checkRoom(isExtra: boolean, bytes: number): void {
    const { app, placement } = this.agent;
    if (this.pending + this.ended.length >= MAX_OPEN_CALLS) {
      throw new RingfenceError("busy", `${MAX_OPEN_CALLS} of its calls are pending; await some before making more`);
    }
    if (!isExtra) return;
    if (app.backgroundCalls >= MAX_APP_CALLS || app.backgroundBytes + bytes > mailboxBytes(placement.limits)) {
      throw new RingfenceError("busy", "its app has too many calls or bytes pending; await some before sending more");
    }
  }

  private keep(id: number, given: Answer): void {
    const fits = this.endedBytes + sizeOf(given) <= mailboxBytes(this.agent.placement.limits);
    const answer = fits ? given : Answer.fail("busy", "the reply was dropped, as too many wait; await them sooner");
    this.endedBytes += sizeOf(answer);
    this.ended.push({ id, answer });
    this.agent.wake();
  }
}

/** Names its agent only while its message lasts, so that a stray call is never taken for a deadlock. */
class CallWaiter {
  constructor(
    readonly isExtra: boolean,
    readonly settle: (answer: Answer) => void,
    private readonly waitingAgent: () => Agent | undefined,
  ) {}

  get agent(): Agent | undefined {
    return this.waitingAgent();
  }
}

function sizeOf({ body, headers }: Answer): number {
  return (body?.length ?? 0) + headers.length;
}
