import { Message } from "./message";

/** What the host says of a message that was published. */
export class Delivery {
  constructor(
    /** What `publish` returned. It is the same on every attempt, so it tells a repeat from a new message. */
    readonly id: string,
    /** 1 at first, and one more after each failure. */
    readonly attempt: i32,
    /** Milliseconds since 1970. */
    readonly publishedAt: i64,
  ) {}
}

/** Null unless the message came by `publish`. */
export function delivery(message: Message): Delivery | null {
  const headers = message.headers;
  const id = headers.get("ringfence-id");
  const attempt = headers.get("ringfence-attempt");
  const publishedAt = headers.get("ringfence-published-at");
  if (id === null || attempt === null || publishedAt === null) return null;
  return new Delivery(id, i32.parse(attempt), i64.parse(publishedAt));
}
