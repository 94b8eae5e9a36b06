// @ts-nocheck: the branches are chosen by type as it compiles, and the `__` methods are the transform's.

import { JSON } from "json-as";
import { keysOf } from "./read";
import { JsonValue, writeValue } from "./value";
import { Writer } from "./writer";

export function write<T>(writer: Writer, value: T): void {
  if (isBoolean<T>()) {
    writer.raw(value ? "true" : "false");
  } else if (isInteger<T>()) {
    const isNegative = isSigned<T>() && <i64>value < 0;
    writer.integer(isNegative ? <u64>(0 - <i64>value) : <u64>value, isNegative);
  } else if (isFloat<T>()) {
    writeFloat<T>(writer, value);
  } else if (changetype<usize>(value) !== 0) {
    writeReference<nonnull<T>>(writer, changetype<nonnull<T>>(value));
  } else if (isNullable<T>()) {
    writer.raw("null");
  } else {
    writer.fault = "was never set";
  }
}

/** In the fewest digits that read back as the same float. */
function writeFloat<T>(writer: Writer, value: T): void {
  if (!Number.isFinite(value)) writer.fault = "is not a finite number, which JSON needs";
  else if (trunc(value) === value && abs(value) < 1e7) writer.integer(<u64>abs(value), value < 0);
  else writer.raw(JSON.stringify<T>(value));
}

function writeReference<T>(writer: Writer, value: T): void {
  if (isString<T>()) {
    writer.string(changetype<string>(value));
  } else if (isArray<T>()) {
    writeList<T>(writer, value);
  } else if (isDefined(value.__ringfenceKeys) && !isDefined(value.__ringfenceForeign)) {
    writeModel<T>(writer, value);
  } else if (value instanceof JSON.Box) {
    write(writer, value.value);
  } else if (value instanceof Map) {
    if (isString<indexof<T>>()) writeMap<T>(writer, value);
    else writer.raw(JSON.internal.stringify<T>(value));
  } else if (idof<T>() === idof<Date>()) {
    writer.string(changetype<Date>(value).toISOString());
  } else if (idof<T>() === idof<JsonValue>()) {
    writeValue(writer, changetype<JsonValue>(value));
  } else if (idof<T>() === idof<JSON.Raw>()) {
    writer.raw(changetype<JSON.Raw>(value).data);
  } else {
    // This form leaves json-as's one buffer as it was, in case json-as is the caller.
    writer.raw(JSON.internal.stringify<T>(value));
  }
}

function writeList<T>(writer: Writer, list: T): void {
  if (!writer.open(91)) return;
  for (let index = 0; index < list.length; index++) {
    writer.next(null, index);
    // Indexing would trap at a hole, without saying where it is.
    write<valueof<T>>(writer, load<valueof<T>>(list.dataStart + index * sizeof<valueof<T>>()));
    if (writer.failedAt(null, index)) return;
  }
  writer.close(93);
}

function writeMap<T>(writer: Writer, map: T): void {
  if (!writer.open(123)) return;
  const keys = map.keys();
  for (let index = 0; index < keys.length; index++) {
    writer.next(keys[index], index);
    write<valueof<T>>(writer, map.get(keys[index]));
    if (writer.failedAt(keys[index], index)) return;
  }
  writer.close(125);
}

function writeModel<T>(writer: Writer, model: T): void {
  if (!writer.open(123)) return;
  const keys = keysOf<T>(model);
  for (let field = 0; field < keys.length; field++) {
    writer.next(keys[field], field);
    model.__ringfenceWrite(writer, field);
    if (writer.failedAt(keys[field], field)) return;
  }
  writer.close(125);
}
