import { decodeText, NO_BYTES } from "../../protocol/bytes.js";
import { Answer } from "../../protocol/envelope.js";
import { RingfenceError, toError } from "../../protocol/errors.js";
import { Fields } from "../../protocol/fields.js";
import { LIMIT_RANGES } from "../../protocol/limits.js";
import { LOG_LEVELS } from "../../protocol/log.js";
import { checkCommand, resolvePath } from "../../protocol/path.js";
import { quote, shorten } from "../../protocol/text.js";
import type { Agent, OwnVerb, Waiting } from "../agent.js";
import { MAX_FAILURE_BYTES } from "../component/lift.js";
import { Step } from "../guest.js";
import { Blocker, Calls } from "./calls.js";
import { corrupted, type Work } from "./engine.js";
import { Request } from "./exchange.js";
import { readCallback, readDelivery, readHeaders, readSend, readTimeoutMs } from "./sending.js";

const MAX_COMMANDS = 1024;
const MANAGING: readonly OwnVerb[] = ["unlisten", "grant", "revoke", "stop"];
const SLEEP_RANGE = { min: 0, max: LIMIT_RANGES.timeoutMs.max, fraction: true };

/** What a request returns to the prelude. Bytes become an ArrayBuffer. */
export type Result = undefined | number | string | Uint8Array;

/** Does what a script asks, through its agent. The engine is always off the stack by then. */
export class Clerk {
  readonly commands: string[] = [];
  readonly calls: Calls;
  /** The paths whose handler takes every command. */
  readonly handledPaths = new Set<string>();
  /** How the start or the message ended, once it has. */
  answer: Answer | null = null;
  isStarting = true;
  /** It is only being asked for its commands: nothing is sent, and no call ever ends. */
  isDormant = false;

  constructor(private readonly agent: Agent) {
    this.calls = new Calls(agent);
  }

  /** Throws a `RingfenceError` to refuse. */
  *serve(request: number, details: unknown, body: Uint8Array | null): Work<Result> {
    const { agent } = this;
    switch (request) {
      case Request.answer:
        this.answer = new Answer(null, body, readHeaders(details));
        return;
      case Request.fail:
        this.answer = Answer.fail(details === true ? "invalid" : "failed", shorten(textOf(body), MAX_FAILURE_BYTES));
        return;
      case Request.log:
        this.log(details, body ?? NO_BYTES);
        if (agent.isOutboxFull) yield Step.preempted;
        return;
      case Request.on:
        this.addCommand(details);
        return;
      case Request.place:
        return details === "config" ? agent.placement.config : JSON.stringify(agent.placement.path);
      case Request.encode:
        return body ?? NO_BYTES;
      case Request.decode:
        return JSON.stringify(textOf(body));
      case Request.invokeAsync: {
        const { envelope, options } = readSend("invokeAsync", details, body);
        return this.isDormant ? "" : agent.invokeAsync(envelope, readTimeoutMs(options), readCallback(options), false);
      }
      case Request.event: {
        const { envelope } = readSend("event", details, body);
        return Number(textOf(yield* this.block((waiter) => agent.event(envelope, waiter))));
      }
      case Request.listen:
        return yield* this.listen(new Fields(details, ["path", "hasHandler"]));
      case Request.manage:
        return yield* this.manage(new Fields(details, ["verb", "path"]));
      default:
        return this.isDormant ? 0 : this.startCall(request, details, body);
    }
  }

  private startCall(request: number, details: unknown, body: Uint8Array | null): number {
    const { agent, calls } = this;
    if (request === Request.invoke) {
      const { envelope, options } = readSend("invoke", details, body);
      const timeoutMs = readTimeoutMs(options);
      return calls.open(envelope.target, envelope.size, (waiter) => agent.invoke(envelope, timeoutMs, waiter));
    }
    if (request === Request.publish) {
      const { envelope, options } = readSend("publish", details, body);
      const delivery = readDelivery(options);
      return calls.open(envelope.target, envelope.size, (waiter) => agent.publish(envelope, delivery, waiter));
    }
    if (request !== Request.sleep) throw corrupted();
    const fields = new Fields(details, ["millis"]);
    const millis = fields.number("millis", SLEEP_RANGE) ?? fields.missing("millis", "100");
    return calls.open(null, 0, (waiter) => agent.sleep(millis, waiter));
  }

  private log(level: unknown, text: Uint8Array): void {
    const known = LOG_LEVELS.find((each) => each === level) ?? "info";
    if (!this.isDormant && this.agent.mayLog(text.length)) this.agent.log(known, decodeText(text));
  }

  private addCommand(typed: unknown): void {
    const command = checkCommand(typed as string);
    const refuse = (why: string): never => {
      throw new RingfenceError("invalid", `on(${quote(command)}) ${why}`);
    };
    if (!this.isStarting) refuse("came too late; call it while the script starts");
    if (this.commands.includes(command)) refuse("was called twice; give each command one handler");
    if (this.commands.length === MAX_COMMANDS) refuse(`is one too many; keep to ${MAX_COMMANDS} commands`);
    this.commands.push(command);
  }

  private *listen(fields: Fields): Work<string> {
    const path = this.readPath(fields);
    yield* this.block((waiter) => this.agent.manage("listen", path, waiter));
    if (fields.boolean("hasHandler") && !this.isDormant) this.handledPaths.add(path);
    else this.handledPaths.delete(path);
    return path;
  }

  private *manage(fields: Fields): Work<undefined> {
    const verb = fields.choice("verb", MANAGING) ?? fields.missing("verb", '"stop"');
    const path = this.readPath(fields);
    if (verb === "unlisten") this.handledPaths.delete(path);
    if (verb === "unlisten" && path === this.agent.placement.path) return;
    yield* this.block((waiter) => this.agent.manage(verb, path, waiter));
  }

  private readPath(fields: Fields): string {
    return resolvePath(fields.string("path") ?? fields.missing("path", '"*news"'), this.agent.placement.appPath);
  }

  /** Holds the script until `send` is answered, so that nothing it sends later can overtake this. */
  private *block(send: (waiter: Waiting) => void): Work<Uint8Array | null> {
    if (this.isDormant) return null;
    const blocker = new Blocker(this.agent);
    send(blocker);
    while (blocker.answer === null) yield Step.waiting;
    if (blocker.answer.error) throw toError(blocker.answer.error);
    return blocker.answer.body;
  }
}

function textOf(body: Uint8Array | null): string {
  return body === null ? "" : decodeText(body);
}
