// A service's own place among the others, and what it knows of itself.

import { broker, environment } from "./abi/imports";
import { liftStringAt, loweredLength, lowerString, RESULT, release } from "./abi/memory";
import { liftUnit } from "./abi/results";
import { fromJson } from "./models/codec";
import { Reply } from "./reply";

/** Also takes the messages sent to `path`: a free path below this service's own, or one in its `listens`. */
export function listen(path: string): Reply {
  broker.listen(lowerString(path), loweredLength, RESULT);
  return liftUnit();
}

export function unlisten(path: string): Reply {
  broker.unlisten(lowerString(path), loweredLength, RESULT);
  return liftUnit();
}

/** Lets the service at `path` send to this one, until `revoke`. It cannot pass the right on. */
export function grant(path: string): Reply {
  broker.grant(lowerString(path), loweredLength, RESULT);
  return liftUnit();
}

export function revoke(path: string): Reply {
  broker.revoke(lowerString(path), loweredLength, RESULT);
  return liftUnit();
}

/** Waits without using running time. The reply is `timeout` if the message's deadline comes first. */
export function sleep(millis: u32): Reply {
  broker.sleep(millis, RESULT);
  return liftUnit();
}

/** The path that this service is mounted at. */
export function ownPath(): string {
  environment.path(RESULT);
  return takeString();
}

/** The `config` of this service's spec, as JSON text: "null" if it has none. */
export function configText(): string {
  environment.config(RESULT);
  return takeString();
}

/** The `config` of this service's spec. Without one, a class has its defaults. */
export function config<T>(): T {
  const text = configText();
  return fromJson<T>(text === "null" && !isNullable<T>() ? "{}" : text);
}

/** Bytes from the host's secure generator. */
export function randomBytes(length: i32): Uint8Array {
  const bytes = new Uint8Array(length);
  crypto.getRandomValues(bytes);
  return bytes;
}

function takeString(): string {
  const text = liftStringAt(RESULT);
  release();
  return text;
}
