import { setTimeout as sleep } from "node:timers/promises";
import type { Broker } from "../../broker/broker.js";
import { pendingAt } from "../../broker/listing.js";
import type { Runner, Service } from "../../broker/service.js";
import { now } from "../../protocol/clock.js";
import { Answer, type Envelope } from "../../protocol/envelope.js";
import { toError } from "../../protocol/errors.js";
import { type Message, Reply } from "../../protocol/message.js";

/** Long enough for what a worker sent by its old routes to have arrived. */
const SETTLE_MS = 20;
const DRAIN_MS = 5000;

/**
 * Stops `service` and runs `replace`, which mounts another at its path. A stand-in keeps the path's
 * messages meanwhile and passes them on, so that none is lost or fails.
 */
export async function standIn<Result>(
  broker: Broker,
  service: Service,
  replace: () => Promise<Result>,
): Promise<Result> {
  const { desks, directory, registry, post, gauges } = broker;
  const { path, limits } = service;
  let open = (): void => {};
  const replaced = new Promise<void>((resolve) => {
    open = resolve;
  });
  const passOn = async ({ envelope }: Message): Promise<Reply> => {
    await replaced;
    const endpoint = directory.owner(path)?.runner?.endpoint;
    const answer = await new Promise<Answer>((settle) => {
      if (endpoint) post.callEndpoint(onward(envelope), endpoint, { settle });
      else settle(Answer.fail("stopped", `${path} was stopped`));
    });
    if (answer.error) throw toError(answer.error);
    return new Reply(answer);
  };
  const desk = desks.open({ path, limits, handler: passOn, concurrency: limits.mailbox });
  const { endpoint } = service.runner as Runner;
  const untilIdle = async (of: typeof endpoint): Promise<void> => {
    const until = now() + DRAIN_MS;
    do await sleep(SETTLE_MS);
    while (pendingAt(of, gauges) > 0 && now() < until);
  };
  directory.divert(path, desk.endpoint);
  try {
    await untilIdle(endpoint);
    await registry.stop(service);
    return await replace();
  } finally {
    open();
    directory.divert(path, null);
    await untilIdle(desk.endpoint);
    desk.close();
  }
}

function onward(envelope: Envelope): Envelope {
  const twin = envelope.duplicate();
  if (!envelope.isAwaited) twin.deadline = Number.POSITIVE_INFINITY;
  return twin;
}
