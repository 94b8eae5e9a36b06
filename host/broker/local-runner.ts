import { now } from "../protocol/clock.js";
import { type Fault, RingfenceError } from "../protocol/errors.js";
import { type Limits, mailboxBytes } from "../protocol/limits.js";
import type { Message } from "../protocol/message.js";
import { noSuchCommand } from "../protocol/text.js";
import type { Endpoint } from "../routing/routes.js";
import type { Desk } from "./desk.js";
import type { Desks } from "./desks.js";
import { LongRequest, MAX_JSON_VALUES } from "./long-request.js";
import type { Registry } from "./registry.js";
import type { Runner, Service } from "./service.js";

const GRACE_MS = 250;
/** Built-ins bound their own work; this only keeps the table of messages in hand finite. */
const CONCURRENCY = 1 << 20;
/** For one app, at all built-ins together. */
const MAX_REQUESTS = 16_384;

/** One command of a built-in. `requester` is who sent the message: act with its rights, and no more. */
export type Command = (message: Message, requester: Service) => unknown;

/** Commands by name, or one function that takes them all. */
export type Commands = Readonly<Record<string, Command>> | Command;

/** What answers at a path on the main thread. */
export interface Behaviour {
  readonly commands: Commands;
  /** What a listing shows. Never a secret. */
  readonly details?: Readonly<Record<string, unknown>>;
  /** Called once, when it is stopped or the host closes. */
  close?(): void | Promise<void>;
}

/** Runs a built-in, or what one has mounted. */
export class LocalRunner implements Runner {
  private readonly desk: Desk;

  constructor(
    private readonly path: string,
    private readonly behaviour: Behaviour,
    limits: Limits,
    private readonly desks: Desks,
    private readonly registry: Registry,
  ) {
    this.desk = desks.open({ path, limits, concurrency: CONCURRENCY, handler: (message) => this.handle(message) });
  }

  get endpoint(): Endpoint {
    return this.desk.endpoint;
  }

  get commands(): readonly string[] {
    return Object.keys(this.behaviour.commands);
  }

  get callers(): readonly string[] {
    return this.desk.callers.list();
  }

  get lastError(): Fault | null {
    return this.desk.lastError;
  }

  get details(): Readonly<Record<string, unknown>> {
    return this.behaviour.details ?? {};
  }

  async end(): Promise<void> {
    const { desk, path } = this;
    const { logs } = this.desks;
    const lost = desk.close().length;
    if (lost > 0) logs.write("warn", path, `it was stopped with ${lost} events unhandled`);
    try {
      await this.behaviour.close?.();
    } catch (error) {
      logs.write("error", path, `it did not close cleanly: ${(error as Error).message}`);
    }
    for (const until = now() + GRACE_MS; desk.handling > 0 && now() < until; ) {
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
    desk.abandon();
  }

  private handle(message: Message): unknown {
    const requester = this.registry.sender(message.envelope.senderId);
    if (!requester) throw new RingfenceError("stopped", `its sender, ${message.sender}, has stopped`);
    const { commands } = this.behaviour;
    if (requester.principal.trusted) return dispatch(commands, message, requester);
    return runForGuest(commands, message, requester);
  }
}

/** A message that a built-in has taken is in no mailbox, so until it is finished it counts against its app. */
function runForGuest(commands: Commands, message: Message, requester: Service): unknown {
  const { app, founder } = requester;
  const { size } = message.envelope;
  if (app.requests >= MAX_REQUESTS || (app.requests > 0 && app.requestBytes + size > mailboxBytes(founder.limits))) {
    throw new RingfenceError("busy", "its app has too much under way at the built-in services; wait for some to end");
  }
  const request = size > MAX_JSON_VALUES ? new LongRequest(message.envelope) : message;
  const result = app.budget.run(() => dispatch(commands, request, requester));
  if (!(result instanceof Promise)) return result;
  app.requests++;
  app.requestBytes += size;
  const finished = (): void => {
    app.requests--;
    app.requestBytes -= size;
  };
  result.then(finished, finished);
  return result;
}

export function dispatch(commands: Commands, message: Message, requester: Service): unknown {
  if (typeof commands === "function") return commands(message, requester);
  if (Object.hasOwn(commands, message.command)) return commands[message.command](message, requester);
  throw new RingfenceError("unknown-command", noSuchCommand(message.target, message.command, Object.keys(commands)));
}
