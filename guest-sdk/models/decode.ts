// @ts-nocheck: the branches are chosen by type as it compiles.

import { Content } from "../body";
import { Message } from "../message";
import { Reply, ReplyError } from "../reply";
import { readDocument } from "./codec";
import { Reader } from "./reader";
import { decodeString } from "./strings";

/** A checked value, or why there is none. */
export class Decoded<T> {
  /** For the SDK's own use. */
  constructor(
    private readonly held: T,
    /** The call's own error, or `invalid` with the field named. */
    readonly error: ReplyError | null,
  ) {}

  /** Traps if there is an error. */
  get value(): T {
    const error = this.error;
    if (error !== null) throw new Error(`${error.code}: ${error.message}`);
    return this.held;
  }
}

/** Reads a message or a reply as a typed command reads its input. Bad data is an error, not a trap. */
export function decode<T>(content: Content): Decoded<T> {
  const isReply = content instanceof Reply;
  const failure = isReply ? (<Reply>content).error : null;
  if (failure !== null) return new Decoded<T>(nothing<T>(), failure);
  const reader = isReply ? new Reader(content.bytes()) : readerFor(<Message>content);
  const value = readBody<T>(reader, content);
  const fault = reader.fault;
  // A bad reply is marked as received, so that a handler that passes it on does not blame its own caller.
  return new Decoded<T>(value, fault === null ? null : new ReplyError("invalid", fault, isReply));
}

export function readerFor(message: Message): Reader {
  const reader = new Reader(message.bytes());
  const request = message.http;
  if (request === null) return reader;
  reader.isLenient = request.format === "xml" || request.format === "soap" || request.format === "form";
  if (request.pathParams.size > 0 || request.rawQuery.length > 0) {
    reader.pathParams = request.pathParams;
    reader.query = request.query;
  }
  return reader;
}

/** As with any body, a string is text and bytes are themselves. All else is JSON. */
export function readBody<T>(reader: Reader, content: Content): T {
  if (isString<T>()) {
    const bytes = content.bytes();
    const text = decodeString(bytes.dataStart, bytes.dataStart + bytes.length, false);
    if (text === null) reader.fail("is not UTF-8");
    return changetype<T>(text);
  } else if (!isReference<T>()) {
    return readDocument<T>(reader);
  } else if (idof<nonnull<T>>() === idof<Uint8Array>()) {
    return changetype<T>(content.bytes());
  } else {
    return readDocument<T>(reader);
  }
}

/** Stands in for a value that nobody will look at. */
export function nothing<T>(): T {
  if (isReference<T>()) return changetype<T>(0);
  else return <T>0;
}
