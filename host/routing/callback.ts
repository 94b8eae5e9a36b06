import { encodeBody, NO_BYTES } from "../protocol/bytes.js";
import { type Cid, parseCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import { Answer, Envelope } from "../protocol/envelope.js";
import type { Fault } from "../protocol/errors.js";
import { type Callback, outcomeOf, replyTooLarge, type Started } from "../protocol/outcome.js";
import type { Switchboard } from "./switchboard.js";

/**
 * Sends a call's outcome to its callback, waiting for room if need be. `done` hears why, if it
 * could not be delivered. The caller has checked that the source may send there.
 */
export function sendOutcome(
  switchboard: Switchboard,
  senderId: number,
  started: Started,
  answer: Answer,
  callback: Callback,
  done: (loss: string | null) => void,
): void {
  const lost = (why: string): void => done(`the outcome of a call to ${started.target} was not delivered: ${why}`);
  const route = switchboard.routes.get(callback.target);
  if (route === undefined) {
    lost(`nobody is at ${callback.target}`);
    return;
  }
  let body = encodeBody(outcomeOf(started, answer));
  if (!answer.error && route.endpoints.some(({ messageBytes }) => body.length > messageBytes)) {
    body = encodeBody(
      outcomeOf(started, new Answer(replyTooLarge((answer.body?.length ?? 0) + answer.headers.length), null)),
    );
  }
  const envelope = new Envelope(callback.target, callback.command, body, NO_BYTES);
  envelope.stamp(senderId, started.source, parseCid(started.cid) as Cid);
  envelope.patient = true;
  const settle = ({ error }: Answer): void => (error ? lost(error.message) : done(null));
  const fault = switchboard.offer(envelope, route, { settle }, now());
  if (fault) lost(fault.message);
}

/** What is logged of a call whose outcome nobody asked for. */
export function failedInBackground(target: string, error: Fault): string {
  return `a call to ${target} in the background failed: ${error.code}: ${error.message}`;
}
