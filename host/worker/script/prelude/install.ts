import type { Notice } from "../exchange.js";
import type { ScriptMessage } from "./content.js";
import type { Body, HostFunction } from "./line.js";
import type { Constants, Makers } from "./source.js";

/** Defines a script's globals. Returns the function from which the host gets `receive` and `track`. */
export function install(host: HostFunction, scriptName: string, constants: Constants, makers: Makers) {
  const { Request, Notice } = constants;
  const line = makers.makeLine(host);
  const content = makers.makeContent(line, constants);
  const { console, describe } = makers.makeConsole(line, constants, scriptName);
  const { broker, on, handlerOf, settle } = makers.makeBroker(line, content, constants);
  Object.assign(globalThis, { broker, on, console });

  const unhandled = new Map<unknown, unknown>();
  /** Counts the start and the messages that are over, so that one which was given up on cannot answer another. */
  let turn = 0;

  /** A code that came from the broker is about some other call, so it is not passed on. */
  function blamesInput(thrown: unknown): boolean {
    try {
      return !(thrown instanceof line.RingfenceError) && (thrown as { code?: unknown }).code === "invalid";
    } catch {
      return false;
    }
  }

  function fail(thrown: unknown): void {
    const isInvalid = blamesInput(thrown);
    line.ask(Request.fail, isInvalid, describe(thrown, !isInvalid));
  }

  async function answerLater(promise: unknown, answer: (returned: unknown) => void): Promise<void> {
    const begunIn = turn;
    try {
      const returned = await promise;
      if (turn === begunIn) answer(returned);
    } catch (thrown) {
      if (turn === begunIn) fail(thrown);
      else throw thrown;
    }
  }

  function handle(message: ScriptMessage): void {
    try {
      const handler = handlerOf(message);
      if (!handler) throw new Error(`it no longer listens on ${message.target}`);
      const returned = handler(message);
      if (typeof (returned as PromiseLike<unknown>)?.then === "function") answerLater(returned, content.answer);
      else content.answer(returned);
    } catch (thrown) {
      fail(thrown);
    }
  }

  function endTurn(): void {
    const isStart = turn++ === 0;
    if (unhandled.size === 0) return;
    const reasons = [...unhandled.values()];
    unhandled.clear();
    if (isStart) fail(reasons[0]);
    else for (const reason of reasons) console.error(`unhandled rejection: ${describe(reason, true)}`);
  }

  function receive(notice: Notice, id: number, details: string | undefined, body: Body): void {
    if (notice === Notice.message) handle(content.message(line.parse(details as string), body));
    else if (notice === Notice.over) endTurn();
    else if (notice === Notice.settled) settle(id, details === undefined ? [] : line.parse(details), body);
    else if (notice === Notice.returned) answerLater(body, () => content.answer(undefined));
    else fail(body);
  }

  /** The engine calls this when a promise is rejected with no handler, and again if it gets one. */
  function track(promise: unknown, reason: unknown, isHandled: number): void {
    if (isHandled) unhandled.delete(promise);
    else unhandled.set(promise, reason);
  }

  return (name: "receive" | "track") => ({ receive, track })[name];
}
