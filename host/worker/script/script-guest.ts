import { formatCid } from "../../protocol/cid.js";
import { Answer, type Envelope } from "../../protocol/envelope.js";
import { RingfenceError } from "../../protocol/errors.js";
import { unpackHeaders } from "../../protocol/headers.js";
import { printable } from "../../protocol/text.js";
import type { Agent } from "../agent.js";
import { type Guest, Step } from "../guest.js";
import { Bridge } from "./bridge.js";
import type { Ended } from "./calls.js";
import { Clerk } from "./clerk.js";
import type { Work } from "./engine.js";
import { Notice } from "./exchange.js";
import type { ScriptProgram } from "./program.js";
import { Handle } from "./values.js";

const STUCK = "awaits a promise that can never settle, as none of its calls is pending";

/** A script, in a JavaScript engine of its own. */
export class ScriptGuest implements Guest {
  isSettingUp = true;
  private readonly clerk: Clerk;
  private readonly bridge: Bridge;
  private work: Work | null = null;

  constructor(
    agent: Agent,
    private readonly script: ScriptProgram["script"],
  ) {
    this.clerk = new Clerk(agent);
    this.bridge = new Bridge(agent, this.clerk);
  }

  get commands(): readonly string[] {
    return this.clerk.commands;
  }

  get memoryBytes(): number {
    return this.bridge.engine.fiber.bytes.length;
  }

  get isOutOfMemory(): boolean {
    return this.bridge.engine.fiber.isOutOfMemory;
  }

  takesAnyCommandAt(target: string): boolean {
    return this.clerk.handledPaths.has(target);
  }

  boot(dormant: boolean): Step {
    this.clerk.isDormant = dormant;
    this.work = this.start();
    return this.resume();
  }

  handle(envelope: Envelope): Step {
    this.work = this.deliver(envelope);
    return this.resume();
  }

  resume(): Step {
    const step = this.bridge.engine.advance(this.work as Work);
    if (step === Step.done) this.work = null;
    return step;
  }

  takeAnswer(): Answer {
    const { answer } = this.clerk;
    this.clerk.answer = null;
    return answer ?? Answer.fail("failed", `the handler ${STUCK}`);
  }

  dismiss(): void {
    this.clerk.calls.abandon();
  }

  /** Like a process, the start lasts until every call has ended, awaited or not. */
  private *start(): Work {
    const { bridge, clerk } = this;
    yield* bridge.start(this.script.name);
    yield Step.preempted;
    this.isSettingUp = false;
    yield* this.evaluate();
    yield* this.settleCalls(() => Boolean(clerk.answer?.error));
    if (!clerk.answer?.error) yield* bridge.tell(Notice.over);
    const why = clerk.answer ? clerk.answer.error?.message : clerk.isDormant ? undefined : `its top level ${STUCK}`;
    if (why !== undefined) throw new RingfenceError("failed", `failed to start: ${printable(why)}`);
    clerk.answer = null;
    clerk.isStarting = false;
    clerk.calls.endTurn();
  }

  private *evaluate(): Work {
    const { bridge } = this;
    const { source, name } = this.script;
    const result = yield* bridge.values.evaluate(source, name, "module");
    const thrown = yield* bridge.thrownBy(result);
    if (thrown === null) return yield* bridge.tell(Notice.returned, undefined, undefined, new Handle(result));
    yield* bridge.tell(Notice.threw, undefined, undefined, thrown);
    // A running script can throw a SyntaxError too, so only compiling it alone tells which this is.
    if (yield* bridge.compiles(source, name)) return;
    const why = printable(this.clerk.answer?.error?.message ?? name);
    const fix = why.includes("could not load module") ? "; a script cannot import, so bundle it into one file" : "";
    throw new RingfenceError("rejected", `does not compile: ${why}${fix}`);
  }

  private *deliver(envelope: Envelope): Work {
    const { bridge, clerk } = this;
    const { target, command, sender, headers, body } = envelope;
    // What ended while the instance was idle comes first, as it happened first.
    yield* this.settleCalls(() => true);
    const details = JSON.stringify([target, command, sender, formatCid(envelope), ...unpackHeaders(headers)]);
    yield* bridge.tell(Notice.message, undefined, details, body);
    yield* this.settleCalls(() => clerk.answer !== null);
    yield* bridge.tell(Notice.over);
    clerk.calls.endTurn();
  }

  /** Hands over the answers that have come, and waits for more until `isEnough` or no call is pending. */
  private *settleCalls(isEnough: () => boolean): Work {
    const { calls } = this.clerk;
    for (;;) {
      const ended = calls.take();
      if (ended) yield* this.settle(ended);
      else if (isEnough() || calls.pending === 0) return;
      else yield Step.waiting;
    }
  }

  private settle({ id, answer: { error, body, headers } }: Ended): Work {
    const details = error ?? (headers.length > 0 ? unpackHeaders(headers) : undefined);
    return this.bridge.tell(Notice.settled, id, JSON.stringify(details), body ?? undefined);
  }
}
