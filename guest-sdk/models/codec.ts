// The one way between JSON and values, for typed commands, bodies, `config` and `JSON` alike.

import { JSON } from "json-as";
import { encodeText } from "../abi/memory";
import { runHooks } from "./hooks";
import { read, readModel } from "./read";
import { Reader } from "./reader";
import { write } from "./write";
import { Writer } from "./writer";

/** Reads a whole document, then runs its hooks. The result means nothing if the reader has a fault. */
export function readDocument<T>(reader: Reader): T {
  const value = read<T>(reader);
  finish(reader);
  return value;
}

function finish(reader: Reader): void {
  if (reader.peek() >= 0) reader.malformed();
  const hooks = reader.hooks;
  if (reader.fault !== null || hooks === null) return;
  const verdict = runHooks(hooks);
  reader.fault = verdict.refusal;
  if (verdict.refusal !== null) reader.status = verdict.status;
}

export function parseBytes<T>(bytes: Uint8Array): T {
  const reader = new Reader(bytes);
  const value = readDocument<T>(reader);
  if (reader.fault !== null) throw new Error(`the JSON is no ${nameof<T>()}: ${reader.fault!}`);
  return value;
}

export function jsonBytes<T>(value: T): Uint8Array {
  const writer = new Writer();
  write<T>(writer, value);
  if (writer.fault !== null) throw new Error(writer.explain(nameof<T>()));
  return writer.bytes();
}

/** A model, or anything that a model's field can be, as JSON text. */
export function toJson<T>(value: T): string {
  const bytes = jsonBytes<T>(value);
  return String.UTF8.decodeUnsafe(bytes.dataStart, bytes.length);
}

/** Traps, naming the field, if the text is not the JSON of a `T`. */
export function fromJson<T>(json: string): T {
  return parseBytes<T>(encodeText(json));
}

/** What json-as calls to write a model. */
export function serializeForJsonAs<T>(model: T): void {
  // @ts-expect-error: json-as keeps it for generated code
  JSON.__serialize<JSON.Raw>(new JSON.Raw(toJson<T>(model)));
}

/** What json-as calls to fill a model from the UTF-16 at `start`. Returns where the object ended. */
export function deserializeForJsonAs<T>(start: usize, end: usize, model: T): usize {
  start = JSON.Util.skipWhitespace(start, end);
  const valueEnd = JSON.Util.scanValueEnd(start, end);
  const reader = new Reader(encodeText(JSON.Util.ptrToStr(start, valueEnd === 0 ? end : valueEnd)));
  readModel<T>(reader, model);
  finish(reader);
  if (reader.fault !== null) throw new Error(`the JSON is no ${nameof<T>()}: ${reader.fault!}`);
  return valueEnd;
}
