import { Message } from "./message";
import { TypedHandler } from "./models/typed-handler";
import { Reply } from "./reply";

/** What answers one command. */
export abstract class Handler {
  abstract handle(message: Message): Reply;
}

class PlainHandler extends Handler {
  constructor(private readonly run: (message: Message) => Reply) {
    super();
  }

  handle(message: Message): Reply {
    return this.run(message);
  }
}

export const handlers = new Map<string, Handler>();
const starters: (() => void)[] = [];
let sealed = false;

export function register(command: string, handler: Handler): void {
  if (sealed) throw new Error(`on("${command}") came too late; call it at the top level or in onStart`);
  if (handlers.has(command)) throw new Error(`on("${command}") was called twice; give each command one handler`);
  handlers.set(command, handler);
}

/**
 * Makes `command` callable. Nothing else in a guest can be called, by services or by people.
 * `on<In, Out>` declares the command's input and output: the input is checked before `handler` runs.
 */
export function on<In = Message, Out = Reply>(command: string, handler: (input: In, message: Message) => Out): void {
  register(command, new TypedHandler<In, Out>(handler));
}

/** The transform turns each `on` that has no type arguments into this, which brings in no code for models. */
export function onUntyped(command: string, handler: (message: Message) => Reply): void {
  register(command, new PlainHandler(handler));
}

/** Runs `starter` before each instance's first message. It may use the broker. */
export function onStart(starter: () => void): void {
  starters.push(starter);
}

export function runStarters(): void {
  for (let index = 0; index < starters.length; index++) starters[index]();
}

/** The host asks once, so the list cannot change after this. */
export function sealCommands(): string[] {
  sealed = true;
  return handlers.keys();
}
