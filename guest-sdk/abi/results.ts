// Lifts what an import wrote at RESULT: a tag in the first byte, and the payload from byte 4.

import { liftHeaders } from "../headers";
import { Reply, ReplyError } from "../reply";
import { liftBytes, liftStringAt, RESULT, release } from "./memory";

// In the order of `error-code` in the WIT.
const ERROR_CODES: StaticArray<string> = [
  "not-found",
  "unknown-command",
  "denied",
  "invalid",
  "too-large",
  "failed",
  "trapped",
  "cpu-limit",
  "memory-limit",
  "timeout",
  "busy",
  "cycle",
  "stopped",
  "rejected",
];

function begin(): Reply {
  return load<bool>(RESULT) ? liftError() : Reply.ok();
}

function liftError(): Reply {
  const reply = Reply.ok();
  reply.error = new ReplyError(ERROR_CODES[load<u8>(RESULT, 4)], liftStringAt(RESULT + 8), true);
  return reply;
}

function finish(reply: Reply): Reply {
  release();
  return reply;
}

/** `result<_, error>`: a bare ok. */
export function liftUnit(): Reply {
  return finish(begin());
}

/** `result<string, error>`: the string is the body. */
export function liftText(): Reply {
  const reply = begin();
  if (reply.error === null) reply._body = liftBytes(load<usize>(RESULT, 4), load<u32>(RESULT, 8));
  return finish(reply);
}

// Shared by every event that one listener heard, to spare the commonest call two allocations.
const ONE = Uint8Array.wrap(String.UTF8.encode("1"));

/** `result<u32, error>`: the number, in decimal, is the body. */
export function liftCount(): Reply {
  const reply = begin();
  if (reply.error === null) {
    const count = load<u32>(RESULT, 4);
    reply._body = count === 1 ? ONE : Uint8Array.wrap(String.UTF8.encode(count.toString()));
  }
  return finish(reply);
}

/** `result<reply, error>`. */
export function liftReply(): Reply {
  const reply = begin();
  if (reply.error === null) {
    if (load<bool>(RESULT, 4)) reply._body = liftBytes(load<usize>(RESULT, 8), load<u32>(RESULT, 12));
    reply._headers = liftHeaders(load<usize>(RESULT, 16), load<u32>(RESULT, 20));
  }
  return finish(reply);
}
