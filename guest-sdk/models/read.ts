// @ts-nocheck: the branches are chosen by type as it compiles, and the `__` methods are the transform's.

import { JSON } from "json-as";
import { Hook, ModelHook } from "./hooks";
import { Members, openObject } from "./members";
import { OPEN_LIST, Reader } from "./reader";
import { readBoolean, readDate, readFloat, readInteger } from "./scalars";
import { JsonValue, readValue } from "./value";

/** The result means nothing once the reader has a fault. */
export function read<T>(reader: Reader): T {
  if (isBoolean<T>()) {
    return <T>readBoolean(reader);
  } else if (isInteger<T>()) {
    const most = u64.MAX_VALUE >> (64 - 8 * sizeof<T>() + (isSigned<T>() ? 1 : 0));
    return <T>readInteger(reader, isSigned<T>() ? ~(<i64>most) : 0, most);
  } else if (isFloat<T>()) {
    return <T>readFloat(reader, sizeof<T>() === 4);
  } else if (isNullable<T>()) {
    if (reader.take("null") || isBlank<nonnull<T>>(reader)) return changetype<T>(0);
    return changetype<T>(readReference<nonnull<T>>(reader));
  } else {
    return readReference<T>(reader);
  }
}

/** No body is null. So is an empty param or form field, unless it could be the empty string. */
function isBlank<T>(reader: Reader): bool {
  return (reader.depth === 0 && reader.peek() < 0) || (!isString<T>() && reader.isLenient && reader.take('""'));
}

function readReference<T>(reader: Reader): T {
  const probe = changetype<T>(0);
  if (isString<T>()) {
    return changetype<T>(reader.string());
  } else if (isArray<T>()) {
    return readList<T>(reader);
  } else if (isDefined(probe.__ringfenceKeys) && !isDefined(probe.__ringfenceForeign)) {
    const model = changetype<T>(__new(offsetof<T>(), idof<T>()));
    readModel<T>(reader, model);
    return model;
  } else if (probe instanceof JSON.Box) {
    const box = changetype<T>(__new(offsetof<T>(), idof<T>()));
    box.value = readLike(reader, box.value);
    return box;
  } else if (probe instanceof Map) {
    if (isString<indexof<T>>()) return readMap<T>(reader);
    else return readForeign<T>(reader);
  } else if (idof<T>() === idof<Date>()) {
    return changetype<T>(readDate(reader));
  } else if (idof<T>() === idof<JsonValue>()) {
    return changetype<T>(readValue(reader));
  } else if (idof<T>() === idof<JSON.Raw>()) {
    return changetype<T>(new JSON.Raw(reader.raw()));
  } else {
    return readForeign<T>(reader);
  }
}

function readLike<T>(reader: Reader, _example: T): T {
  return read<T>(reader);
}

/** A type that only json-as knows. It may trap, so the transform keeps these out of typed commands. */
function readForeign<T>(reader: Reader): T {
  const json = reader.raw();
  return reader.fault === null ? JSON.parse<T>(json) : changetype<T>(0);
}

function readList<T>(reader: Reader): T {
  const list = instantiate<T>();
  if (reader.peek() === OPEN_LIST) {
    reader.at++;
    reader.descend();
    while (reader.nextItem()) list.push(read<valueof<T>>(reader));
    reader.ascend();
  } else if (reader.isLenient && reader.peek() >= 0) {
    reader.descend();
    reader.index = 0;
    if (reader.fault === null) list.push(read<valueof<T>>(reader));
    reader.ascend();
  } else {
    reader.expected("a list");
  }
  return list;
}

function readMap<T>(reader: Reader): T {
  const map = instantiate<T>();
  for (const isOpen = openObject(reader); isOpen && reader.nextMember(); ) {
    const key = reader.key!;
    if (map.has(key)) reader.fail("is given twice");
    else map.set(key, read<valueof<T>>(reader));
  }
  reader.ascend();
  return map;
}

/** Fills an object whose constructor has not run, so that a default is made only if it is needed. */
export function readModel<T>(reader: Reader, model: T): void {
  const keys = keysOf<T>(model);
  const members = new Members(reader, keys);
  for (let field = members.next(); field >= 0; field = members.next()) model.__ringfenceRead(reader, field);
  for (let field = 0; field < keys.length; field++) {
    if (members.isMissing(field) && !model.__ringfenceDefault(field)) members.require(field);
  }
  reader.ascend();
  if (reader.fault !== null) return;
  model.__ringfenceDefault(-1);
  if (isDefined(model.afterCreated)) addHook(reader, new ModelHook<T>(model));
}

function addHook(reader: Reader, hook: Hook): void {
  if (reader.hooks === null) reader.hooks = [];
  hook.place = reader.place;
  reader.hooks!.push(hook);
}

/** Those of the declared type, so that a subclass's further fields do not get out. */
export function keysOf<T>(model: T): StaticArray<string> {
  const keys = model.__ringfenceKeys(idof<T>());
  if (keys === null) throw new Error(`${nameof<T>()} extends a model but is not one; write @json before it`);
  return keys;
}

/** Sets a field by its offset, since it may be readonly. */
export function setField<T>(owner: usize, offset: usize, value: T): void {
  store<T>(owner + offset, value);
  if (isManaged<T>()) __link(owner, changetype<usize>(value), false);
}
