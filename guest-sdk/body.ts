import { encodeText } from "./abi/memory";
import { Headers } from "./headers";
import { jsonBytes, parseBytes } from "./models/codec";

export const NO_BYTES = new Uint8Array(0);

/** A body argument as it is sent: a string as UTF-8, bytes as they are, anything else as JSON. */
export function toBytes<T>(body: T): Uint8Array {
  if (isString<T>()) {
    const text = changetype<string | null>(body);
    return text === null || text.length === 0 ? NO_BYTES : encodeText(text);
  } else if (isReference<T>()) {
    if (idof<nonnull<T>>() === idof<Uint8Array>()) {
      const bytes = changetype<Uint8Array | null>(body);
      return bytes === null ? NO_BYTES : bytes;
    } else if (idof<nonnull<T>>() === idof<ArrayBuffer>()) {
      return Uint8Array.wrap(changetype<ArrayBuffer>(body));
    } else {
      return jsonBytes<T>(body);
    }
  } else {
    return jsonBytes<T>(body);
  }
}

/** What messages and replies have in common: a body, and headers. */
export abstract class Content {
  /** For the SDK's own use. Null is a bare ok. */
  _body: Uint8Array | null = null;
  _headers: Headers | null = null;

  bytes(): Uint8Array {
    const body = this._body;
    return body === null ? NO_BYTES : body;
  }

  text(): string {
    const body = this.bytes();
    return String.UTF8.decodeUnsafe(body.dataStart, body.length);
  }

  /** Traps, naming the field, if the body is not the JSON of a `T`. `decode` gives an error instead. */
  json<T>(): T {
    return parseBytes<T>(this.bytes());
  }

  get headers(): Headers {
    if (this._headers === null) this._headers = new Headers();
    return this._headers!;
  }
}
