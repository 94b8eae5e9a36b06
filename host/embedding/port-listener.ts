import type { MessagePort } from "node:worker_threads";
import { now } from "../protocol/clock.js";
import { RingfenceError } from "../protocol/errors.js";
import type { Message } from "../protocol/message.js";
import type { Listening } from "./subscription.js";

/** What a `MessagePort` listener receives. */
export interface PortMessage {
  readonly target: string;
  readonly command: string;
  readonly sender: string;
  readonly cid: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Uint8Array;
  /** Set on an invoke, and on an event if the listener has a `concurrency`: post a `PortAnswer` with the same id. */
  readonly id?: number;
}

/** With neither `body` nor `error`, it is a bare ok. */
export interface PortAnswer {
  readonly id: number;
  readonly body?: unknown;
  readonly error?: string;
}

/**
 * Passes a path's messages to a port. The subscription ends if the port closes. A port cannot tell
 * how much is unread, so events are held back only for a reader that `answersEvents`.
 */
export function listenOnPort(
  port: MessagePort,
  answersEvents: boolean,
  listen: (handler: (message: Message) => unknown) => Listening,
): Listening {
  const waiting = new Map<number, (answer: PortAnswer | RingfenceError) => void>();
  const hear = (answer: PortAnswer | null): void => waiting.get(answer?.id ?? 0)?.(answer as PortAnswer);
  const listening = listen((message) => {
    const { target, command, sender, cid, headers, envelope } = message;
    // A copy of its own, as a small body is a view of memory that holds other messages too.
    const body = message.bytes().slice();
    const post = (id?: number): void => {
      const posted: PortMessage = { target, command, sender, cid, headers, body, ...(id && { id }) };
      port.postMessage(posted, [body.buffer]);
    };
    if (!envelope.isAwaited && !answersEvents) return post();
    const id = ++lastId;
    return new Promise((resolve, reject) => {
      const late = new RingfenceError("timeout", `the port at ${target} did not answer by the deadline`);
      const timer = envelope.isAwaited ? setTimeout(() => settle(late), envelope.deadline - now()) : undefined;
      const settle = (answer: PortAnswer | RingfenceError): void => {
        clearTimeout(timer);
        waiting.delete(id);
        if (answer instanceof RingfenceError) reject(answer);
        else if (answer.error !== undefined) reject(new RingfenceError("failed", String(answer.error)));
        else resolve(answer.body);
      };
      waiting.set(id, settle);
      post(id);
    });
  });
  const close = (): void => listening.close();
  const report = listening.onClose;
  listening.onClose = (unhandled) => {
    port.off("message", hear).off("close", close);
    for (const settle of waiting.values()) settle(new RingfenceError("stopped", `${listening.path} was stopped`));
    report(unhandled);
  };
  port.on("message", hear).on("close", close);
  return listening;
}

/** Shared, since one port may listen on several paths. */
let lastId = 0;
