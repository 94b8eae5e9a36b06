import { Kind } from "../protocol/envelope.js";
import type { Call } from "../routing/calls.js";
import { callKey, type Wait } from "../routing/control.js";
import { MAIN_THREAD } from "../routing/routes.js";
import { type Switchboard, waiterOf } from "../routing/switchboard.js";
import type { Agent, Waiting } from "./agent.js";

/** This thread's part in finding deadlocks: which of its instances wait for which guests. */
export class Waits {
  /** How many looks each wait has been there for, by call. */
  private ages = new Map<number, number>();

  constructor(private readonly switchboard: Switchboard) {}

  /** Returns whether some wait has lasted since the last look, and is only now worth a survey. */
  look(): boolean {
    const ages = new Map<number, number>();
    let stalled = false;
    for (const [{ id }] of this.blocking()) {
      const age = (this.ages.get(id) ?? 0) + 1;
      ages.set(id, age);
      stalled ||= age === 2;
    }
    this.ages = ages;
    return stalled;
  }

  list(): Wait[] {
    return this.blocking().map(([call, { placement, principal }]) => {
      const { envelope } = principal;
      const origin = envelope?.kind === Kind.invoke ? envelope.origin : null;
      return {
        seat: placement.seat,
        instances: principal.seatCapacity,
        handling: envelope && origin ? callKey(origin.thread, envelope.call) : null,
        awaiting: callKey(this.switchboard.thread, call.id),
        awaitedSeat: call.seat,
      };
    });
  }

  /** One call for each instance that is waiting. */
  private blocking(): [Call, Agent][] {
    const calls = new Map<Agent, Call>();
    for (const call of this.switchboard.calls.pending()) {
      const { agent } = waiterOf(call) as Partial<Waiting>;
      if (agent && call.seat !== 0 && call.thread !== MAIN_THREAD) calls.set(agent, call);
    }
    return [...calls].map(([agent, call]) => [call, agent]);
  }
}
