import { messageCost } from "../rules.js";
import type { Bounds, NewMessage, Schedule } from "../store.js";
import { recordBytes, writeRecord } from "./record.js";

/** A run takes no more messages once it holds this much. */
export const MAX_RUN_BYTES = 1 << 20;

/** A run as it crosses to the store's thread: the records end to end, in one buffer. */
export interface PackedRun extends Schedule, Bounds {
  readonly topic: string;
  readonly sender: string;
  readonly idempotencyKey: string | undefined;
  readonly records: Uint8Array;
  readonly lengths: readonly number[];
  /** What a message costs beyond the length of its record. */
  readonly surcharge: number;
}

/**
 * Appends in a row, to one topic, that differ only in content. A run costs one crossing and one statement,
 * however long it is.
 */
export class Run {
  private readonly messages: NewMessage[] = [];
  private readonly lengths: number[] = [];
  private bytes = 0;

  constructor(
    private readonly first: NewMessage,
    private readonly bounds: Bounds,
  ) {}

  admits(message: NewMessage, { quotas, depth }: Bounds): boolean {
    const { first, bounds } = this;
    return (
      this.bytes < MAX_RUN_BYTES &&
      message.priority === first.priority &&
      message.dueAt === first.dueAt &&
      message.expiresAt === first.expiresAt &&
      message.idempotencyKey === undefined &&
      first.idempotencyKey === undefined &&
      depth === bounds.depth &&
      quotas.length === bounds.quotas.length &&
      bounds.quotas.every(({ owner, bytes }, index) => owner === quotas[index].owner && bytes === quotas[index].bytes)
    );
  }

  /** Returns the message's index in the run. */
  add(message: NewMessage): number {
    const length = recordBytes(message);
    this.lengths.push(length);
    this.bytes += length;
    return this.messages.push(message) - 1;
  }

  pack(): PackedRun {
    const { messages, lengths, first } = this;
    const records = Buffer.allocUnsafeSlow(this.bytes);
    for (let index = 0, start = 0; index < messages.length; start += lengths[index++]) {
      writeRecord(messages[index], records, start);
    }
    const { topic, sender, priority, dueAt, expiresAt, idempotencyKey } = first;
    const { quotas, depth } = this.bounds;
    const surcharge = messageCost(first) - lengths[0];
    return { topic, sender, priority, dueAt, expiresAt, idempotencyKey, quotas, depth, records, lengths, surcharge };
  }
}
