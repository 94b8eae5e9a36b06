import { blank, encodeText } from "./abi/memory";
import { Content } from "./body";
import { jsonBytes } from "./models/codec";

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
    return blank<Reply>();
  }

  static text(text: string): Reply {
    return Reply.bytes(encodeText(text));
  }

  static bytes(bytes: Uint8Array): Reply {
    const reply = blank<Reply>();
    reply._body = bytes;
    return reply;
  }

  static json<T>(value: T): Reply {
    return Reply.bytes(jsonBytes<T>(value));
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

  /** Sets the HTTP status, from 200 to 599. */
  withStatus(status: i32): Reply {
    this.headers.set(":status", status.toString());
    return this;
  }

  /** Sets the HTTP content type. The body then goes out untouched, whatever the channel's format. */
  withContentType(type: string): Reply {
    this.headers.set("content-type", type);
    return this;
  }

  /** Has the host compress the body, for an HTTP client that accepts gzip. */
  withGzip(): Reply {
    this.headers.set("content-encoding", "gzip");
    return this;
  }

  /** Makes the HTTP response a download. The name may be in any script. */
  withAttachment(fileName: string): Reply {
    this.headers.set(":attachment", fileName);
    return this;
  }

  /** Names the element that holds the payload, on an `xml` or `soap` channel. */
  withElement(name: string, namespace: string | null = null): Reply {
    this.headers.set(":element", name);
    if (namespace !== null) this.headers.set(":namespace", namespace);
    return this;
  }
}
