import { fromJson, toJson } from "./codec";
import { OPEN_LIST, OPEN_OBJECT, QUOTE, Reader } from "./reader";
import { write } from "./write";
import { Writer } from "./writer";

/** Any JSON at all. A number keeps its digits, so none is rounded on its way through. */
@final
export class JsonValue {
  /** For the SDK's own use; make one with `JsonValue.from`. */
  constructor(
    /** `null`, `boolean`, `number`, `string`, `list` or `map`. */
    readonly kind: string,
    /** A string itself; null, a boolean or a number as its JSON. */
    readonly text: string = "",
    /** Null unless it is a list. */
    readonly list: JsonValue[] | null = null,
    /** Null unless it is a map. */
    readonly map: Map<string, JsonValue> | null = null,
  ) {}

  /** From a model, or anything that a model's field can be. */
  static from<T>(value: T): JsonValue {
    return fromJson<JsonValue>(toJson<T>(value));
  }

  /** As a model, or anything that a model's field can be. Traps if it is not one. */
  to<T>(): T {
    return fromJson<T>(toJson<JsonValue>(this));
  }
}

/** A model as a generic map, by the keys that it has in JSON. */
export function toMap<T>(model: T): Map<string, JsonValue> {
  return fromJson<Map<string, JsonValue>>(toJson<T>(model));
}

/** Traps if the map is not a `T`. */
export function fromMap<T>(map: Map<string, JsonValue>): T {
  return fromJson<T>(toJson<Map<string, JsonValue>>(map));
}

export function readValue(reader: Reader): JsonValue {
  const first = reader.peek();
  if (first === QUOTE) return new JsonValue("string", reader.string());
  if (first < 0 && reader.depth === 0) return new JsonValue("null", "null");
  if (first !== OPEN_LIST && first !== OPEN_OBJECT) {
    return new JsonValue(first === 110 ? "null" : first >= 97 ? "boolean" : "number", reader.raw());
  }
  const list = first === OPEN_LIST ? ([] as JsonValue[]) : null;
  const map = first === OPEN_OBJECT ? new Map<string, JsonValue>() : null;
  reader.at++;
  reader.descend();
  while (list !== null && reader.nextItem()) list.push(readValue(reader));
  while (map !== null && reader.nextMember()) {
    const key = reader.key!;
    map.set(key, readValue(reader));
  }
  reader.ascend();
  return new JsonValue(list !== null ? "list" : "map", "", list, map);
}

export function writeValue(writer: Writer, value: JsonValue): void {
  if (value.list !== null) write<JsonValue[]>(writer, value.list!);
  else if (value.map !== null) write<Map<string, JsonValue>>(writer, value.map!);
  else if (value.kind === "string") writer.string(value.text);
  else writer.raw(value.text);
}
