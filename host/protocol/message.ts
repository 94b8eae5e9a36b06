import { decodeText, encodeBody, NO_BYTES } from "./bytes.js";
import { formatCid } from "./cid.js";
import { Answer, type Envelope } from "./envelope.js";
import { RingfenceError } from "./errors.js";
import { type HeaderPairs, type HeadersInput, packHeaders, unpackHeaders } from "./headers.js";

/** A body and its headers, as host code reads them. */
abstract class Content {
  readonly #body: Uint8Array;
  readonly #headers: Uint8Array;

  protected constructor(body: Uint8Array, headers: Uint8Array) {
    this.#body = body;
    this.#headers = headers;
  }

  /** As with a Node `Buffer`, a small body is a view of a larger, shared `ArrayBuffer`. */
  bytes(): Uint8Array {
    return this.#body;
  }

  text(): string {
    return decodeText(this.#body);
  }

  /** Throws `invalid` if the body is not JSON. */
  json<Value = unknown>(): Value {
    try {
      return JSON.parse(this.text());
    } catch (error) {
      throw new RingfenceError("invalid", `body: expected JSON (${(error as Error).message})`);
    }
  }

  /** Every header in the order sent, repeated names included. */
  get headerPairs(): HeaderPairs {
    return unpackHeaders(this.#headers);
  }

  /** The headers by name. The values of a repeated name are joined with ", ". */
  get headers(): Readonly<Record<string, string>> {
    const joined = new Map<string, string>();
    for (const [name, value] of this.headerPairs) {
      joined.set(name, joined.has(name) ? `${joined.get(name)}, ${value}` : value);
    }
    return Object.fromEntries(joined);
  }
}

/** A message, as a listener in host code receives it. */
export class Message extends Content {
  readonly target: string;
  readonly command: string;
  /** The sender's path, stamped by the host. */
  readonly sender: string;
  readonly #envelope: Envelope;

  /** @internal */
  constructor(envelope: Envelope) {
    super(envelope.body, envelope.headers);
    this.target = envelope.target;
    this.command = envelope.command;
    this.sender = envelope.sender;
    this.#envelope = envelope;
  }

  /** The correlation id, stamped by the host. */
  get cid(): string {
    return formatCid(this.#envelope);
  }

  /** @internal */
  get envelope(): Envelope {
    return this.#envelope;
  }
}

/** A successful answer to an invoke. */
export class Reply extends Content {
  readonly #answer: Answer;

  /** @internal */
  constructor(answer: Answer) {
    super(answer.body ?? NO_BYTES, answer.headers);
    this.#answer = answer;
  }

  /** For a listener that answers with headers. Without a body, the reply is a bare ok. */
  static of(body?: unknown, headers?: HeadersInput): Reply {
    return new Reply(new Answer(null, body === undefined ? null : encodeBody(body), packHeaders(headers)));
  }

  /** False for a bare ok, which reads as an empty body but is not one. */
  get hasBody(): boolean {
    return this.#answer.body !== null;
  }

  /** @internal */
  get answer(): Answer {
    return this.#answer;
  }
}

/** What a listener returned, as its answer: nothing is a bare ok, and the rest is a body. */
export function toAnswer(returned: unknown): Answer {
  if (returned === undefined) return Answer.OK;
  return returned instanceof Reply ? returned.answer : new Answer(null, encodeBody(returned));
}
