import { Headers } from "../headers";
import { Reply } from "../reply";
import { InvokeOptions, invoke } from "../send";

/** A client's WebSocket. It may be kept, or made again from its two strings, and used from any handler. */
export class WebSocket {
  constructor(
    /** The path of its channel. */
    readonly channel: string,
    readonly id: string,
  ) {}

  /** Bytes go as a binary message, and anything else as text. The reply is `not-found` once it has closed. */
  send<T>(body: T): Reply {
    return invoke<T>(this.channel, "send", body, options(framing<T>().add("connection", this.id)));
  }

  close(code: i32 = 1000, reason: string = ""): Reply {
    const headers = new Headers().add("connection", this.id).add("code", code.toString());
    return invoke<string>(this.channel, "close", reason, options(headers));
  }
}

/** Sends to every open WebSocket of the channel at the path `channel`. The reply's text is how many there were. */
export function broadcast<T>(channel: string, body: T): Reply {
  return invoke<T>(channel, "broadcast", body, options(framing<T>()));
}

function framing<T>(): Headers {
  const headers = new Headers();
  if (isReference<T>()) {
    const id = idof<nonnull<T>>();
    if (id === idof<Uint8Array>() || id === idof<ArrayBuffer>()) headers.add("binary", "true");
  }
  return headers;
}

export function options(headers: Headers): InvokeOptions {
  const made = new InvokeOptions();
  made.headers = headers;
  return made;
}
