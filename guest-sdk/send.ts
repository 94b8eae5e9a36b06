import { broker } from "./abi/imports";
import { loweredLength, lowerString, RESULT } from "./abi/memory";
import { liftCount, liftReply, liftText } from "./abi/results";
import { toBytes } from "./body";
import { countHeaders, Headers, lowerHeaders } from "./headers";
import { Reply } from "./reply";

export class EventOptions {
  headers: Headers | null = null;
}

export class InvokeOptions {
  headers: Headers | null = null;
  /** Gives up sooner than the current message's deadline. 0 leaves the deadline as it is. */
  timeoutMs: u32 = 0;
}

/** Where an outcome goes, as a message. The path must be one that this service may send to. */
export class Callback {
  target: string = "";
  command: string = "";
}

export class InvokeAsyncOptions {
  headers: Headers | null = null;
  /** Gives up sooner than the target's own `timeoutMs`. */
  timeoutMs: u32 = 0;
  /** Without one, the outcome is kept for `wait`. */
  callback: Callback | null = null;
}

export class PublishOptions {
  headers: Headers | null = null;
  /** 0 to 9. Higher goes first. */
  priority: u32 = 0;
  delayMs: u64 = 0;
  /** 0 is never. */
  expiresMs: u64 = 0;
  /** Publishing again under the same key returns the first id and stores nothing. */
  idempotencyKey: string | null = null;
}

const EVENT_DEFAULTS = new EventOptions();
const INVOKE_DEFAULTS = new InvokeOptions();

/** Sends to every listener on `target`. The reply's text is how many there were; none is no error. */
export function event<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: EventOptions = EVENT_DEFAULTS,
): Reply {
  const bytes = toBytes<T>(body);
  const headers = options.headers;
  broker.event(
    lowerString(target),
    loweredLength,
    lowerString(command),
    loweredLength,
    bytes.dataStart,
    bytes.byteLength,
    lowerHeaders(headers),
    countHeaders(headers),
    RESULT,
  );
  return liftCount();
}

/** Calls the service at `target` and waits for its reply. The thread serves others meanwhile. */
export function invoke<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: InvokeOptions = INVOKE_DEFAULTS,
): Reply {
  const bytes = toBytes<T>(body);
  const headers = options.headers;
  broker.invoke(
    lowerString(target),
    loweredLength,
    lowerString(command),
    loweredLength,
    bytes.dataStart,
    bytes.byteLength,
    lowerHeaders(headers),
    countHeaders(headers),
    options.timeoutMs,
    RESULT,
  );
  return liftReply();
}

/** Starts a call and goes on. The reply's text is the call's cid, which the target sees too. */
export function invokeAsync<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: InvokeAsyncOptions = new InvokeAsyncOptions(),
): Reply {
  const bytes = toBytes<T>(body);
  const headers = options.headers;
  const given = options.callback;
  const callback = given === null ? new Callback() : given;
  broker.invokeAsync(
    lowerString(target),
    loweredLength,
    lowerString(command),
    loweredLength,
    bytes.dataStart,
    bytes.byteLength,
    lowerHeaders(headers),
    countHeaders(headers),
    options.timeoutMs,
    given !== null,
    lowerString(callback.target),
    loweredLength,
    lowerString(callback.command),
    loweredLength,
    RESULT,
  );
  return liftText();
}

/** Waits for the call that `invokeAsync` started under `cid`, and returns its reply. */
export function wait(cid: string): Reply {
  broker.wait(lowerString(cid), loweredLength, RESULT);
  return liftReply();
}

/** Stores a message for at-least-once delivery. The reply's text is its id, once it is on disk. */
export function publish<T = string>(
  target: string,
  command: string,
  body: T = changetype<T>(""),
  options: PublishOptions = new PublishOptions(),
): Reply {
  const bytes = toBytes<T>(body);
  const headers = options.headers;
  const key = options.idempotencyKey;
  broker.publish(
    lowerString(target),
    loweredLength,
    lowerString(command),
    loweredLength,
    bytes.dataStart,
    bytes.byteLength,
    lowerHeaders(headers),
    countHeaders(headers),
    options.priority,
    options.delayMs,
    options.expiresMs,
    key !== null,
    lowerString(key === null ? "" : key),
    loweredLength,
    RESULT,
  );
  return liftText();
}
