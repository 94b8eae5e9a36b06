// @ts-nocheck: whether these return a value is chosen by type as it compiles.
// What a typed handler can say beside its output. AssemblyScript has no exceptions, so the handler
// returns what these return.

import { Reply } from "../reply";
import { nothing } from "./decode";
import { Verdict } from "./hooks";

/**
 * Refuses the message, from a typed handler or `afterCreated`. An HTTP client gets `status`; any other
 * caller gets `invalid` for a status below 500, and `failed` otherwise.
 */
export function refuse<Out = void>(why: string, status: i32 = 400): Out {
  if (status < 400 || status > 599) throw new Error(`refuse takes a status from 400 to 599, not ${status}`);
  verdictFor("refuse", true).refuse(null, why, status);
  if (!isVoid<Out>()) return nothing<Out>();
}

/** As `refuse`, naming a field of the input; in `afterCreated`, a field of that object. */
export function refuseField<Out = void>(key: string, why: string): Out {
  verdictFor("refuseField", true).refuse(key, why, 400);
  if (!isVoid<Out>()) return nothing<Out>();
}

/** Answers with any reply instead of an output: a call's error, a redirect, a file. */
export function replyWith<Out = void>(reply: Reply): Out {
  verdictFor("replyWith", false).reply = reply;
  if (!isVoid<Out>()) return nothing<Out>();
}

/** The reply that will carry a typed handler's output, as in `response().withStatus(201)`. */
export function response(): Reply {
  const verdict = verdictFor("response", false);
  if (verdict.response === null) verdict.response = new Reply();
  return verdict.response!;
}

function verdictFor(caller: string, suitsHooks: bool): Verdict {
  const verdict = Verdict.current;
  if (verdict !== null && (suitsHooks || !verdict.isInHook)) return verdict;
  throw new Error(`${caller} is for a handler given to on<In, Out>${suitsHooks ? ", or for afterCreated" : ""}`);
}
