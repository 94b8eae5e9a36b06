import { encodeText } from "../abi/memory";
import { Headers } from "../headers";
import { quote } from "../json-writer";
import { OPEN_OBJECT, QUOTE, Reader } from "./reader";
import { trimmed } from "./scalars";

/** Steps into an object, and returns whether there are members to read. Call `ascend` after it either way. */
export function openObject(reader: Reader): bool {
  const first = reader.peek();
  if (first === OPEN_OBJECT) {
    reader.at++;
  } else if (reader.isLenient && first === QUOTE) {
    // An XML element with nothing in it.
    if (trimmed(reader.string()).length > 0) reader.fail("expected an object, got a string");
  } else if (first >= 0 || reader.depth > 0) {
    // No body at all is an empty object.
    reader.expected("an object");
  }
  reader.descend();
  return first === OPEN_OBJECT;
}

/**
 * Finds a value for each field of one object. The route's params come before the body, so that a body
 * cannot overrule the URL that it was sent to; the query fills what is left.
 */
export class Members {
  /** A bit for each of the first 64 fields that was given. Only a larger model has `moreSeen`. */
  private seen: u64 = 0;
  private readonly moreSeen: StaticArray<bool> | null;
  private readonly pathParams: Headers | null;
  private readonly query: Headers | null;
  private isInBody: bool;
  /** Keys mostly come in the order of the fields, so a search starts after the last one found. */
  private last: i32 = -1;
  private nextParam: i32 = 0;
  /** While a param is read in the body's stead: its JSON, and the reader as it was. */
  private param: Uint8Array | null = null;
  private bodyAt: usize = 0;
  private bodyEnd: usize = 0;
  private wasLenient: bool = false;

  constructor(
    private readonly reader: Reader,
    private readonly keys: StaticArray<string>,
  ) {
    this.moreSeen = keys.length > 64 ? new StaticArray<bool>(keys.length) : null;
    this.pathParams = reader.depth === 0 ? reader.pathParams : null;
    this.query = reader.depth === 0 ? reader.query : null;
    this.isInBody = openObject(reader);
  }

  /** The field whose value the reader is now at, or -1 when no more are given. */
  next(): i32 {
    const reader = this.reader;
    const pathParams = this.pathParams;
    const guess = this.last + 1 < this.keys.length ? unchecked(this.keys[this.last + 1]) : null;
    while (this.isInBody && reader.nextMember(guess)) {
      const key = reader.key!;
      const field = pathParams !== null && pathParams.has(key) ? -1 : this.find(key);
      if (field < 0) reader.skip();
      else if (this.has(field)) reader.fail("is given twice");
      else return this.found(field);
    }
    this.isInBody = false;
    return pathParams === null ? -1 : this.nextFromParams(pathParams, this.query!);
  }

  isMissing(field: i32): bool {
    return !this.has(field) && !this.reader.hasFault;
  }

  require(field: i32): void {
    this.reader.key = this.keys[field];
    this.reader.fail("is required");
  }

  private has(field: i32): bool {
    return field < 64 ? ((this.seen >> field) & 1) === 1 : this.moreSeen![field];
  }

  private found(field: i32): i32 {
    if (field < 64) this.seen |= (<u64>1) << field;
    else this.moreSeen![field] = true;
    this.last = field;
    return field;
  }

  private find(key: string): i32 {
    const keys = this.keys;
    for (let count = 0, field = this.last; count < keys.length; count++) {
      if (++field === keys.length) field = 0;
      if (unchecked(keys[field]) === key) return field;
    }
    return -1;
  }

  private nextFromParams(pathParams: Headers, query: Headers): i32 {
    const reader = this.reader;
    if (this.param !== null) {
      this.param = null;
      reader.at = reader.fault === null ? this.bodyAt : this.bodyEnd;
      reader.end = this.bodyEnd;
      reader.isLenient = this.wasLenient;
    }
    while (this.nextParam < this.keys.length) {
      const field = this.nextParam++;
      const key = this.keys[field];
      const params = pathParams.has(key) ? pathParams : query;
      if (!this.isMissing(field) || !params.has(key)) continue;
      const values = params.getAll(key);
      for (let index = 0; index < values.length; index++) values[index] = quote(values[index]);
      this.divert(encodeText(values.length === 1 ? values[0] : `[${values.join(",")}]`));
      reader.key = key;
      return this.found(field);
    }
    return -1;
  }

  private divert(param: Uint8Array): void {
    const reader = this.reader;
    this.param = param;
    this.bodyAt = reader.at;
    this.bodyEnd = reader.end;
    this.wasLenient = reader.isLenient;
    reader.at = param.dataStart;
    reader.end = param.dataStart + param.length;
    reader.isLenient = true;
  }
}
