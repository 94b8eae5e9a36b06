import type { Broker } from "../../broker/broker.js";
import type { Command } from "../../broker/local-runner.js";
import { RingfenceError } from "../../protocol/errors.js";
import { isReserved } from "../../protocol/path.js";
import type { NewMessage, Queue } from "../../store/store.js";
import { inTurn, quotasOf } from "../storage-account.js";
import { ADDED_BYTES, readRequest } from "./headers.js";
import type { Policies } from "./policy.js";

/** `/services/publish`. Every guest may send there, so the contact check for the real target is made here. */
export function acceptPublishes(broker: Broker, queue: Queue, policies: Policies): Command {
  return ({ envelope }, requester) => {
    const { target, headers, priority = 0, delayMs, expiresMs, idempotencyKey } = readRequest(envelope.headers);
    const topic = broker.post.authorize(requester, target);
    // A built-in acts with its requester's rights, and a stored message outlives those.
    if (isReserved(topic)) {
      throw new RingfenceError("invalid", `target: ${topic} is the host's and takes no durable messages; invoke it`);
    }
    const { command, body, cidHigh, cidLow } = envelope;
    const bytes = body.length + headers.length;
    const limit = broker.switchboard.routes.get(topic)?.endpoints[0].messageBytes;
    if (limit !== undefined && bytes + ADDED_BYTES > limit) throw tooLarge(topic, bytes, limit);
    const publishedAt = Date.now();
    const message: NewMessage = {
      topic,
      sender: requester.path,
      command,
      cidHigh,
      cidLow,
      headers,
      body,
      publishedAt,
      priority,
      dueAt: delayMs ? publishedAt + delayMs : 0,
      expiresAt: expiresMs ? publishedAt + expiresMs : 0,
      idempotencyKey,
    };
    const bounds = { quotas: quotasOf(requester), depth: policies.of(topic).depth };
    return inTurn(requester, { requestBytes: bytes, answerBytes: 0 }, () => queue.append(message, bounds));
  };
}

function tooLarge(topic: string, bytes: number, limit: number): RingfenceError {
  const sizes = `the message is ${bytes} bytes, delivery adds ${ADDED_BYTES}, and ${topic} takes ${limit}`;
  return new RingfenceError("too-large", `${sizes}; send less, or raise its limits.messageMb`);
}
