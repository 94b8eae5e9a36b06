import { Tag, VALUE_BYTES } from "../../admission/engine/names.js";
import { decodeText } from "../../protocol/bytes.js";
import { Answer } from "../../protocol/envelope.js";
import { RingfenceError, toFault } from "../../protocol/errors.js";
import { MAX_HEADER_BYTES } from "../../protocol/headers.js";
import type { Agent } from "../agent.js";
import type { Clerk } from "./clerk.js";
import { corrupted, Engine, type Work } from "./engine.js";
import { DECODE_BYTES, MAX_TEXT_LENGTH, type Notice, Request } from "./exchange.js";
import { PRELUDE_NAME, preludeSource } from "./prelude/source.js";
import { Handle, type Value, Values } from "./values.js";

/** Room for the most headers, most of them escaped. */
const MAX_DETAILS_BYTES = 2 * MAX_HEADER_BYTES;
const MAX_TEXT_BYTES = 3 * (MAX_TEXT_LENGTH + 1);
const ALL_JOBS = -1;
const THROW_FIRST = Buffer.from("throw 0;");

/** The host's side of the exchange with the prelude of one engine. */
export class Bridge {
  readonly engine: Engine;
  readonly values: Values;
  /** The frame of the prelude's `receive`. */
  private receiver = 0;
  /** Where the engine notes whose job ran last, which nobody reads. */
  private lastJob = 0;

  constructor(
    private readonly agent: Agent,
    private readonly clerk: Clerk,
  ) {
    const { program, limits } = agent.placement;
    this.engine = new Engine(program, limits.memoryMb, (count, values) => this.serve(count, values));
    this.values = new Values(this.engine);
  }

  /** Starts the engine and the prelude. None of the script's code runs. */
  *start(scriptName: string): Work {
    const { engine, values } = this;
    yield* engine.start();
    yield* values.start();
    this.lastJob = yield* engine.run("malloc", 4);
    const install = yield* values.frameFor(yield* values.evaluate(preludeSource(), PRELUDE_NAME, "expression"));
    const host = new Handle(yield* engine.run("newFunction", engine.context));
    const pick = yield* values.frameFor(yield* values.call(install, [host, scriptName]));
    this.receiver = yield* values.frameFor(yield* values.call(pick, ["receive"]));
    yield* engine.run("attach", engine.runtime, yield* values.frameFor(yield* values.call(pick, ["track"])));
  }

  /** Tells the prelude, then runs promise jobs until there are none. */
  *tell(notice: Notice, id?: number, details?: string, body?: Value): Work {
    const { engine } = this;
    yield* engine.run("freeValue", engine.context, yield* this.values.call(this.receiver, [notice, id, details, body]));
    // A job that throws, such as a FinalizationRegistry's callback, ends a run early.
    while (yield* engine.run("isJobPending", engine.runtime)) {
      const outcome = yield* engine.run("runJobs", engine.runtime, ALL_JOBS, this.lastJob);
      yield* engine.run("freeValue", engine.context, outcome);
    }
  }

  /** What was thrown, if `result` is an exception. */
  *thrownBy(result: number): Work<Handle | null> {
    const thrown = yield* this.engine.run("takeException", this.engine.context, result);
    return thrown === 0 ? null : new Handle(thrown);
  }

  /**
   * Runs none of `source`. The engine's flag for only compiling a module makes its C binding follow
   * a pointer that was never set, so the module is run instead, behind a `throw` of its own.
   */
  *compiles(source: Uint8Array, name: string): Work<boolean> {
    const guarded = Buffer.concat([THROW_FIRST, source]);
    if (decodeText(source.subarray(0, 2)) === "#!") guarded.write("//", THROW_FIRST.length);
    const thrown = yield* this.thrownBy(yield* this.values.evaluate(guarded, name, "module"));
    return thrown === null || this.values.tagOf(thrown.pointer) === Tag.integer;
  }

  private *serve(count: number, at: number): Work<number> {
    const { engine, values } = this;
    if (count !== 3 || values.tagOf(at) !== Tag.integer) throw corrupted();
    const request = engine.word(at);
    try {
      const details = yield* values.read(at + VALUE_BYTES, MAX_DETAILS_BYTES, detailsTooLarge);
      const body = yield* values.read(at + 2 * VALUE_BYTES, this.mostBytes(request), this.bodyTooLarge);
      const result = yield* this.clerk.serve(request, details && JSON.parse(decodeText(details)), body);
      if (result === undefined) return 0;
      return yield* result instanceof Uint8Array ? values.makeBuffer(result) : values.make(result);
    } catch (error) {
      if (!(error instanceof RingfenceError) || error.code === "trapped") throw error;
      if (request === Request.answer && error.code === "too-large") {
        this.clerk.answer = Answer.fail("too-large", `the reply was not sent: ${error.message}`);
        return 0;
      }
      const fault = yield* values.make(JSON.stringify(toFault(error)));
      const exception = yield* engine.run("throwValue", engine.context, fault);
      yield* engine.run("freeValue", engine.context, fault);
      return exception;
    }
  }

  private mostBytes(request: number): number {
    if (request === Request.log || request === Request.fail) return MAX_TEXT_BYTES;
    return request === Request.decode ? DECODE_BYTES : this.agent.messageBytes;
  }

  private readonly bodyTooLarge = (bytes: number): string => {
    const sizes = `the body is ${bytes} bytes and its sender may send ${this.agent.messageBytes}`;
    return `${sizes}; send less, or raise the sender's limits.messageMb`;
  };
}

function detailsTooLarge(): string {
  return "the target, command and headers are too long; send more in the body";
}
