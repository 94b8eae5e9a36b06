import { JSON } from "json-as";
import { encodeText } from "./abi/memory";
import { Content } from "./body";

/** Why a call failed. */
export class ReplyError {
  constructor(
    /** One of the host's codes, such as `not-found`, `denied` or `timeout`. */
    readonly code: string,
    readonly message: string,
    /** For the SDK's own use: it came from a call, and is not this guest's own verdict. */
    readonly _received: bool = false,
  ) {}
}

/** The answer to a message: a body, a bare ok, or an error. */
export class Reply extends Content {
  /** Null unless the call failed. */
  error: ReplyError | null = null;

  /** A bare ok, which differs from an empty body. */
  static ok(): Reply {
    return new Reply();
  }

  static text(text: string): Reply {
    return Reply.bytes(encodeText(text));
  }

  static bytes(bytes: Uint8Array): Reply {
    const reply = new Reply();
    reply._body = bytes;
    return reply;
  }

  static json<T>(value: T): Reply {
    return Reply.text(JSON.stringify<T>(value));
  }

  /** The work could not be done. The caller gets the code `failed`. */
  static fail(why: string): Reply {
    const reply = new Reply();
    reply.error = new ReplyError("failed", why);
    return reply;
  }

  /** The input is at fault. The caller gets the code `invalid`. */
  static invalid(why: string): Reply {
    const reply = new Reply();
    reply.error = new ReplyError("invalid", why);
    return reply;
  }

  /** False for a bare ok and for an error. */
  get hasBody(): bool {
    return this._body !== null;
  }

  /** Adds a header, and returns this reply. */
  withHeader(name: string, value: string): Reply {
    this.headers.add(name, value);
    return this;
  }
}
