// Topics and messages, as the JSON that `/services/pubsub` replies with.

import { isUtf8 } from "node:buffer";
import { asBuffer } from "../../protocol/bytes.js";
import { formatCid } from "../../protocol/cid.js";
import type { Fault } from "../../protocol/errors.js";
import { type HeaderPairs, unpackHeaders } from "../../protocol/headers.js";
import type { BrowsedMessage, LastMessage, Topic } from "../../store/store.js";

export interface MessageSummary {
  readonly id: string;
  readonly sender: string;
  readonly command: string;
  readonly cid: string;
  readonly publishedAt: number;
  /** The start of the body, which has `bodyBytes` in all. */
  readonly body: string;
  readonly encoding: "utf8" | "base64";
  readonly bodyBytes: number;
}

export interface MessageView extends MessageSummary {
  readonly headers: HeaderPairs;
  readonly priority: number;
  /** How many deliveries have failed, and why the last did. */
  readonly attempts: number;
  readonly error: Fault | null;
  /** The end of its delay or its backoff. */
  readonly dueAt: number | null;
  readonly expiresAt: number | null;
}

export interface TopicView {
  readonly topic: string;
  /** How many messages have yet to be handled, dead letters aside. */
  readonly depth: number;
  readonly dead: number;
  readonly expired: number;
  /** Whether anybody is at the path. */
  readonly up: boolean;
  readonly last: MessageSummary | null;
}

export function viewTopic({ topic, queued, dead, expired, last }: Topic, up: boolean): TopicView {
  return { topic, depth: queued, dead, expired, up, last: last && summarize(last) };
}

export function viewMessage(message: BrowsedMessage): MessageView {
  return {
    ...summarize(message),
    headers: unpackHeaders(message.headers),
    priority: message.priority,
    attempts: message.failures,
    error: message.error,
    dueAt: message.dueAt || null,
    expiresAt: message.expiresAt || null,
  };
}

function summarize(message: LastMessage): MessageSummary {
  const { id, sender, command, publishedAt, bodyBytes } = message;
  return { id, sender, command, cid: formatCid(message), publishedAt, ...spell(message), bodyBytes };
}

/** A body that was cut in the middle of a character is still text. */
function spell({ body, bodyBytes }: LastMessage): Pick<MessageSummary, "body" | "encoding"> {
  const buffer = asBuffer(body);
  const shortest = body.length < bodyBytes ? Math.max(body.length - 3, Math.min(body.length, 1)) : body.length;
  for (let end = body.length; end >= shortest; end--) {
    if (isUtf8(buffer.subarray(0, end))) return { body: buffer.toString("utf8", 0, end), encoding: "utf8" };
  }
  return { body: buffer.toString("base64"), encoding: "base64" };
}
