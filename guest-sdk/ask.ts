// `invoke`, for a caller that knows which kind of answer it needs.

import { Reply, ReplyError } from "./reply";
import { InvokeOptions, invoke } from "./send";

/** Calls a command that answers with a value. A bare ok is the error `invalid`. */
export function get<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: InvokeOptions = new InvokeOptions(),
): Reply {
  const reply = invoke<T>(target, command, body, options);
  if (reply.error !== null || reply.hasBody) return reply;
  return mismatch(`get needs a value, but ${target} answered "${command}" with a bare ok; use post, put or delete`);
}

/** Calls a command that adds something and answers with a bare ok. A value is the error `invalid`. */
export function post<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: InvokeOptions = new InvokeOptions(),
): Reply {
  return expectOk("post", target, command, invoke<T>(target, command, body, options));
}

/** As `post`, for a command that replaces something. */
export function put<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: InvokeOptions = new InvokeOptions(),
): Reply {
  return expectOk("put", target, command, invoke<T>(target, command, body, options));
}

/** As `post`, for a command that removes something. It is also exported as `delete`, a reserved word. */
export function del<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: InvokeOptions = new InvokeOptions(),
): Reply {
  return expectOk("delete", target, command, invoke<T>(target, command, body, options));
}

export { del as delete };

function expectOk(verb: string, target: string, command: string, reply: Reply): Reply {
  if (!reply.hasBody) return reply;
  return mismatch(`${verb} needs a bare ok, but ${target} ran "${command}" and answered with a value; use get`);
}

/** Marked as received, so that a handler that returns it does not blame its own caller's input. */
function mismatch(why: string): Reply {
  const reply = new Reply();
  reply.error = new ReplyError("invalid", why, true);
  return reply;
}
