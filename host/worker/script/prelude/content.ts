import type { HeaderPairs } from "../../../protocol/headers.js";
import type { Body, Line } from "./line.js";
import type { Constants } from "./source.js";

export interface ScriptReply {
  text(): string;
  json(): unknown;
}

export interface ScriptMessage {
  readonly target: string;
  readonly command: string;
}

export type MessageDetails = [target: string, command: string, sender: string, cid: string, ...HeaderPairs];

export interface Contents {
  message(details: MessageDetails, body: Body): ScriptMessage;
  reply(body: Body, headers: HeaderPairs): ScriptReply;
  /** A string or bytes as they are, and anything else as JSON. */
  encode(body: unknown): Body;
  /** Tells the host what a handler returned. */
  answer(returned: unknown): void;
}

/** Messages and replies, which read as they do in the embedding API. */
export function makeContent({ RingfenceError, ask, parse, toJson }: Line, constants: Constants): Contents {
  const { Request, DECODE_BYTES } = constants;

  function decode(buffer: ArrayBufferLike): string {
    const bytes = new Uint8Array(buffer);
    let text = "";
    for (let start = 0, end = 0; start < bytes.length; start = end) {
      const limit = start + DECODE_BYTES;
      // A piece ends before a character's first byte, unless the bytes there are no character.
      end = [limit, limit - 1, limit - 2, limit - 3].find((at) => (bytes[at] & 0xc0) !== 0x80) ?? limit;
      text += parse(ask(Request.decode, undefined, buffer.slice(start, end)) as string);
    }
    return text;
  }

  function encode(body: unknown): Body {
    if (typeof body === "string") return body.toWellFormed();
    if (body === undefined || body instanceof ArrayBuffer) return body;
    if (!ArrayBuffer.isView(body)) return toJson(body, "body");
    const { buffer, byteOffset, byteLength } = body;
    return byteLength === buffer.byteLength ? buffer : buffer.slice(byteOffset, byteOffset + byteLength);
  }

  let bodyOf: (content: Content) => Body;

  class Content {
    #body: Body;
    #headers: HeaderPairs;

    static {
      bodyOf = (content) => content.#body;
    }

    constructor(body: Body, headers: HeaderPairs) {
      this.#body = body;
      this.#headers = headers;
    }

    text(): string {
      const body = this.#body ?? "";
      return typeof body === "string" ? body : decode(body);
    }

    bytes(): Uint8Array {
      const body = this.#body ?? "";
      return new Uint8Array(typeof body === "string" ? (ask(Request.encode, undefined, body) as ArrayBuffer) : body);
    }

    json(): unknown {
      try {
        return parse(this.text());
      } catch (error) {
        const message = `body: expected JSON (${(error as Error).message})`;
        // A plain error passes its code on to the caller, whose fault a bad message is. A bad reply is not.
        throw this instanceof Message
          ? Object.assign(new Error(message), { code: "invalid" })
          : new RingfenceError({ code: "invalid", message });
      }
    }

    get headerPairs(): HeaderPairs {
      return this.#headers;
    }

    get headers(): Record<string, string> {
      const joined = new Map<string, string>();
      for (const [name, value] of this.#headers) {
        joined.set(name, joined.has(name) ? `${joined.get(name)}, ${value}` : value);
      }
      return Object.fromEntries(joined);
    }
  }

  class Message extends Content {
    target: string;
    command: string;
    sender: string;
    cid: string;

    constructor(details: MessageDetails, body: Body) {
      super(body, details.slice(4) as HeaderPairs);
      this.target = details[0];
      this.command = details[1];
      this.sender = details[2];
      this.cid = details[3];
    }
  }

  class Reply extends Content {
    get hasBody(): boolean {
      return bodyOf(this) !== undefined;
    }
  }

  return {
    message: (details, body) => new Message(details, body),
    reply: (body, headers) => new Reply(body, headers),
    encode,
    answer(returned) {
      if (returned instanceof Reply) ask(Request.answer, returned.headerPairs, bodyOf(returned));
      else ask(Request.answer, undefined, encode(returned));
    },
  };
}
