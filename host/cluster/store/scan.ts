// Reading the labels of many messages of a stream.

import { setTimeout as sleep } from "node:timers/promises";
import { AckPolicy, DeliverPolicy } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import type { Entry, Shelf } from "./shelf.js";

/** A scan that is longer than this is worth a consumer. */
const SHORT_SCAN = 16;
const BATCH = 1000;
/** For a while after a server is lost, the others may place a consumer on it, and then nobody answers. */
const PLACING_MS = 100;
const IDLE_MS = 30_000;

/**
 * All that match `filter`, or the whole stream, in order. A consumer may read a replica that lags,
 * so the leader has the last word. For a subject that loses messages out of order, use `census`.
 */
export async function* scan<Label>(shelf: Shelf, filter: string | null, after = 0): AsyncGenerator<Entry<Label>> {
  for (let position = after, count = 1; ; count++) {
    const item = await shelf.next<Label>(filter, position);
    if (item === undefined) return;
    yield { subject: item.subject, sequence: item.sequence, label: item.label };
    position = item.sequence;
    if (count % SHORT_SCAN !== 0) continue;
    for await (const entry of consume<Label>(shelf, filter, position, (PLACING_MS * count) / SHORT_SCAN)) {
      yield entry;
      position = entry.sequence;
    }
  }
}

/**
 * All that `subject` holds as this begins, and still holds when they are reached.
 *
 * Once a subject has lost messages out of order, nats-server 2.9 may hide one of the rest from
 * every read by subject. Its count stays right, so those that are missing are sought in the whole
 * stream, and come last. `isLenient` spares that search where removals could explain the count.
 */
export async function* census<Label>(shelf: Shelf, subject: string, isLenient = false): AsyncGenerator<Entry<Label>> {
  const { count, end } = await shelf.measure(subject);
  if (count === 0) return;
  const seen = new Set<number>();
  for await (const entry of scan<Label>(shelf, subject)) {
    if (entry.sequence > end) break;
    seen.add(entry.sequence);
    yield entry;
  }
  if (seen.size >= count || (await shelf.measure(subject)).count <= (isLenient ? seen.size : 0)) return;
  for await (const entry of scan<Label>(shelf, null)) {
    if (entry.sequence > end || seen.size >= count) break;
    if (entry.subject !== subject || seen.has(entry.sequence)) continue;
    seen.add(entry.sequence);
    yield entry;
  }
}

/** Only a short cut: it stops at a gap in what was delivered, or at any trouble with the consumer. */
async function* consume<Label>(
  shelf: Shelf,
  filter: string | null,
  after: number,
  waitMs: number,
): AsyncGenerator<Entry<Label>> {
  const { link, stream, prefix } = shelf;
  const config = {
    filter_subject: filter === null ? undefined : prefix + filter,
    deliver_policy: DeliverPolicy.StartSequence,
    opt_start_seq: after + 1,
    ack_policy: AckPolicy.None,
    headers_only: true,
    mem_storage: true,
    num_replicas: 1,
    inactive_threshold: nanos(IDLE_MS),
  };
  const adding = link.write(({ consumers }) => consumers.add(stream, config)).catch(() => undefined);
  const info = await Promise.race([adding, sleep(waitMs, undefined, { ref: false })]);
  try {
    for (let left = info?.num_pending ?? 0, delivered = 0; info && left > 0; ) {
      const batch = await link
        .write(async (_, { consumers }) => {
          const options = { max_messages: Math.min(left, BATCH), expires: 1000 };
          const messages = [];
          for await (const message of await consumers.getConsumerFromInfo(info).fetch(options)) {
            messages.push(message);
            if (message.info.pending === 0) break;
          }
          return messages;
        })
        .catch(() => []);
      left = batch.at(-1)?.info.pending ?? 0;
      for (const message of batch) {
        if (message.info.deliverySequence !== ++delivered) return;
        yield shelf.entry(message.subject, message.seq, message.headers);
      }
    }
  } finally {
    adding.then((made) => made && link.write(({ consumers }) => consumers.delete(stream, made.name))).catch(() => {});
  }
}
