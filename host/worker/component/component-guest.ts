import { NO_BYTES, recycle } from "../../protocol/bytes.js";
import { CID_LENGTH } from "../../protocol/cid.js";
import { Answer, type Envelope } from "../../protocol/envelope.js";
import { RingfenceError, toFault } from "../../protocol/errors.js";
import { RUNTIME_EXPORTS } from "../../protocol/world.js";
import { Link } from "../../ring/link.js";
import { MAX_INLINE_BYTES } from "../../ring/records.js";
import type { Agent } from "../agent.js";
import { Fiber, type GuestFunction } from "../fiber.js";
import { type Guest, Step } from "../guest.js";
import { type Importer, setImporter, WORLD } from "./imports.js";
import { liftAnswer, liftCommands } from "./lift.js";
import { countHeaders, type Lowering, lowerCid, lowerHeaders, lowerReply } from "./lower.js";
import { ALLOCATOR_PAUSED, abiViolation, GuestMemory } from "./memory.js";
import { encodeName, NO_NAME } from "./names.js";

const INITIALIZERS = [RUNTIME_EXPORTS.start, "_initialize"];
const STARTERS = ["start", "cabi_post_start"];
const QUESTIONS = ["commands", "cabi_post_commands"];

/** Which call is running or paused. */
const Stage = { boot: 0, handle: 1, postReturn: 2 } as const;
type Stage = (typeof Stage)[keyof typeof Stage];

/** A guest of the world in `wit/`, bound directly to its core module. */
export class ComponentGuest implements Guest, Importer {
  commands: readonly string[] = [];
  readonly memory: GuestMemory;
  private readonly fiber: Fiber;
  private readonly handler: GuestFunction;
  private readonly resumeHandler: GuestFunction;
  private readonly postReturn: GuestFunction | undefined;
  private stage: Stage = Stage.boot;
  /** The exports that booting has yet to finish. */
  private bootCalls: string[] = [];
  /** Those of the last message, which the next is likely to have too. */
  private target = NO_NAME;
  private command = NO_NAME;
  private sender = NO_NAME;
  private mayCall = false;
  /** A message that is not yet all in the guest's memory. */
  private arriving: Envelope | null = null;
  /** What the import that paused the guest asked for, and where its result goes. */
  private errand: ((guest: Importer) => void) | null = null;
  private lower: Lowering | null = null;
  private resultAt = 0;
  /** An import's result, and in the end the handler's. */
  private answer = Answer.OK;

  constructor(readonly agent: Agent) {
    const { program, limits } = agent.placement;
    this.fiber = new Fiber(program, WORLD, limits.memoryMb);
    this.memory = new GuestMemory(this.fiber);
    this.handler = this.fiber.exports.handle as GuestFunction;
    this.resumeHandler = this.fiber.resumerOf("handle");
    this.postReturn = this.fiber.exports.cabi_post_handle;
  }

  get memoryBytes(): number {
    return this.fiber.bytes.length;
  }

  get isOutOfMemory(): boolean {
    return this.fiber.isOutOfMemory;
  }

  boot(dormant: boolean): Step {
    this.enter();
    const calls = [...INITIALIZERS, ...(dormant ? [] : STARTERS), ...QUESTIONS];
    this.bootCalls = calls.filter((name) => this.fiber.exports[name]);
    return this.bootOn(0);
  }

  handle(envelope: Envelope): Step {
    this.enter();
    this.fiber.isOutOfMemory = false;
    this.stage = Stage.handle;
    return this.deliver(envelope);
  }

  resume(): Step {
    this.enter();
    if (this.arriving !== null) return this.deliver(this.arriving);
    if (this.lower !== null && !this.lowerResult(this.lower)) return Step.preempted;
    if (this.stage === Stage.handle) return this.returned(this.resumeHandler());
    return this.returned(this.fiber.resumerOf(this.stage === Stage.boot ? this.bootCalls[0] : "cabi_post_handle")());
  }

  takeAnswer(): Answer {
    const { answer } = this;
    this.answer = Answer.OK;
    return answer;
  }

  checkMayCall(): void {
    if (!this.mayCall) throw abiViolation("it called an import from cabi_realloc or a post-return function");
  }

  ask(result: number, lower: Lowering | null, errand: (guest: Importer) => void): void {
    this.checkMayCall();
    this.resultAt = result;
    this.lower = lower;
    this.errand = errand;
    this.fiber.pause();
  }

  settle(answer: Answer): void {
    this.answer = this.lower === lowerReply ? this.agent.fitted(answer) : answer;
    this.agent.wake();
  }

  private enter(): void {
    this.fiber.enter();
    setImporter(this);
  }

  private bootOn(argument: number): Step {
    const name = this.bootCalls[0];
    if (name === undefined) return Step.done;
    this.mayCall = !name.startsWith("cabi_post_");
    return this.returned((this.fiber.exports[name] as GuestFunction)(argument));
  }

  private deliver(envelope: Envelope): Step {
    const { memory } = this;
    const { headers, body } = envelope;
    const bodyLength = body.length;
    if (envelope.target !== this.target.text) this.target = encodeName(envelope.target);
    if (envelope.command !== this.command.text) this.command = encodeName(envelope.command);
    if (envelope.sender !== this.sender.text) this.sender = encodeName(envelope.sender);
    const { target, command, sender } = this;
    let result: number;
    this.mayCall = false;
    try {
      const targetAt = memory.writeName(target);
      const commandAt = memory.writeName(command);
      const senderAt = memory.writeName(sender);
      const cidAt = lowerCid(memory, envelope);
      const headersAt = lowerHeaders(memory, headers);
      const bodyAt = memory.write(body);
      memory.endLowering();
      this.arriving = null;
      // A body that crossed on a port is this message's alone.
      if (bodyLength > MAX_INLINE_BYTES && envelope.origin instanceof Link) {
        envelope.body = NO_BYTES;
        recycle(body);
      }
      this.mayCall = true;
      // biome-ignore format: a pointer and its length belong together
      result = this.handler(
        targetAt, target.size, commandAt, command.size, senderAt, sender.size,
        cidAt, CID_LENGTH, headersAt, countHeaders(headers), bodyAt, bodyLength,
      );
    } catch (thrown) {
      if (thrown !== ALLOCATOR_PAUSED) throw thrown;
      this.arriving = envelope;
      return Step.preempted;
    }
    return this.returned(result);
  }

  /** Returns false if the guest's allocator was paused first. */
  private lowerResult(lower: Lowering): boolean {
    this.mayCall = false;
    try {
      lower(this.memory, this.resultAt, this.answer);
    } catch (thrown) {
      if (thrown === ALLOCATOR_PAUSED) return false;
      throw thrown;
    }
    this.memory.endLowering();
    this.lower = null;
    this.answer = Answer.OK;
    this.mayCall = true;
    return true;
  }

  /** Goes on from a call that has come back, finished or paused. */
  private returned(result: number): Step {
    if (this.fiber.unwound()) return this.errand === null ? Step.preempted : this.runErrand(this.errand);
    if (this.stage === Stage.postReturn) return Step.done;
    if (this.stage === Stage.boot) {
      if (this.bootCalls.shift() === "commands") this.commands = liftCommands(this.memory, result);
      return this.bootOn(result);
    }
    this.answer = liftAnswer(this.memory, result, this.agent.messageBytes);
    if (this.postReturn === undefined) return Step.done;
    this.stage = Stage.postReturn;
    this.mayCall = false;
    return this.returned(this.postReturn(result));
  }

  private runErrand(errand: (guest: Importer) => void): Step {
    this.errand = null;
    try {
      errand(this);
    } catch (thrown) {
      if (!(thrown instanceof RingfenceError) || thrown.code === "trapped") throw thrown;
      this.settle(new Answer(toFault(thrown), null));
    }
    return Step.waiting;
  }
}
