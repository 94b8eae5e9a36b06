import { decodeText } from "../../protocol/bytes.js";
import type { Fault } from "../../protocol/errors.js";
import type { StoredMessage } from "../store.js";
import { readRecord } from "./record.js";

/** A message as it is selected, and as it crosses from the store's thread. */
export type MessageRow<Record = Uint8Array> = [
  id: number,
  priority: number,
  dueAt: number,
  expiresAt: number,
  failures: number,
  error: Uint8Array | null,
  record: Record,
];

/** The front of a topic's queue. */
export interface Head {
  readonly rows: readonly MessageRow[];
  /** When time alone may put another message ahead of these. Infinite, with no rows, if the queue is empty. */
  readonly changesAt: number;
}

export function toMessage([id, priority, dueAt, expiresAt, failures, json, record]: MessageRow): StoredMessage {
  const { sender, command, cidHigh, cidLow, headers, body, publishedAt } = readRecord(record);
  const error = json === null ? null : readFault(json);
  return {
    id: String(id),
    sender,
    command,
    cidHigh,
    cidLow,
    headers,
    body,
    publishedAt,
    priority,
    dueAt,
    expiresAt,
    failures,
    error,
  };
}

/** This column has no checksum, and damage to it must not keep a sound message from its handler. */
function readFault(json: Uint8Array): Fault {
  try {
    return JSON.parse(decodeText(json));
  } catch {
    return { code: "failed", message: "the record of why it failed is damaged" };
  }
}
