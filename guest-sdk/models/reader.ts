import { Headers } from "../headers";
import { Decimal } from "./decimal";
import { Hook } from "./hooks";
import { blame, Place, pointerTo } from "./place";
import { decodeString, findQuote, spells } from "./strings";

export const MAX_DEPTH = 128;
export const QUOTE = 34;
export const OPEN_LIST = 91;
export const OPEN_OBJECT = 123;

/**
 * Reads JSON from bytes that may be anything, and never traps. The first fault is kept and moves the
 * reader to the end, so that callers need not check for one: their loops stop by themselves.
 */
export class Reader {
  at: usize;
  end: usize;
  fault: string | null = null;
  /** The HTTP status of the fault, which a hook may choose. */
  status: i32 = 400;
  /** For params, forms and XML, in which every value is a string and a list of one is that one. */
  isLenient: bool = false;
  /** What may fill the fields of the outermost model. */
  pathParams: Headers | null = null;
  query: Headers | null = null;
  /** The values of the enum that is being read. */
  choices: StaticArray<i32> | null = null;
  /** In the order in which their objects were completed, so inner ones come first. */
  hooks: Hook[] | null = null;
  readonly decimal: Decimal = new Decimal();

  depth: i32 = 0;
  /** The current member of the innermost open object or list. It has none yet while `index` is -1. */
  key: string | null = null;
  index: i32 = -1;
  private container: Place | null = null;

  constructor(private readonly bytes: Uint8Array) {
    const hasMark = bytes.length >= 3 && bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    this.at = bytes.dataStart + (hasMark ? 3 : 0);
    this.end = bytes.dataStart + bytes.length;
  }

  /** Comparing a string with null is a call, and this is asked for every value. */
  get hasFault(): bool {
    return changetype<usize>(this.fault) !== 0;
  }

  get place(): Place | null {
    return this.key === null && this.index < 0 ? this.container : new Place(this.container, this.key, this.index);
  }

  fail(why: string): void {
    if (!this.hasFault) this.fault = blame(pointerTo(this.place), why);
    this.at = this.end;
  }

  /** The next value is not `what`. */
  expected(what: string): void {
    const first = this.peek();
    if (first === QUOTE) this.fail(`expected ${what}, got a string`);
    else if (first === OPEN_OBJECT) this.fail(`expected ${what}, got an object`);
    else if (first === OPEN_LIST) this.fail(`expected ${what}, got ${this.isLenient ? "several values" : "a list"}`);
    else if (first === 45 || <u32>(first - 48) < 10) this.fail(`expected ${what}, got a number`);
    else if (this.take("null")) this.fail(`expected ${what}, got null`);
    else if (this.take("true") || this.take("false")) this.fail(`expected ${what}, got a boolean`);
    else this.malformed();
  }

  malformed(): void {
    const offset = <i32>(this.at - this.bytes.dataStart);
    this.fail(this.at < this.end ? `the JSON goes wrong at byte ${offset}` : "the JSON ends too soon");
  }

  /** The next byte that is not white space, or -1 at the end. */
  peek(): i32 {
    const byte = this.at < this.end ? <i32>load<u8>(this.at) : -1;
    return byte > 32 ? byte : this.peekPastSpace();
  }

  /** Passes `word`, which is ASCII, if it comes next. */
  take(word: string): bool {
    if (this.peek() !== word.charCodeAt(0) || this.end - this.at < <usize>word.length) return false;
    for (let index = 1; index < word.length; index++) {
      if (<i32>load<u8>(this.at + index) !== word.charCodeAt(index)) return false;
    }
    this.at += word.length;
    return true;
  }

  /** Call `ascend` after it, whatever happens. */
  descend(): void {
    if (this.depth >= MAX_DEPTH) this.fail(`it nests more than ${MAX_DEPTH} deep; flatten it`);
    this.container = this.place;
    this.key = null;
    this.index = -1;
    this.depth++;
  }

  ascend(): void {
    const left = this.container;
    this.depth--;
    this.container = left === null ? null : left.parent;
    this.key = left === null ? null : left.key;
    this.index = left === null ? -1 : left.index;
  }

  /** Moves to the next value of the list that was opened, if it has one. */
  nextItem(): bool {
    return this.advance(93);
  }

  /** Moves to the next value of the open object, if it has one, and sets `key`. A right `guess` saves decoding it. */
  nextMember(guess: string | null = null): bool {
    if (guess !== null) {
      const start = this.at + (this.index < 0 ? 0 : 1);
      const colon = start + guess.length + 2;
      const isNext = colon < this.end && load<u8>(colon) === 58 && (this.index < 0 || load<u8>(this.at) === 44);
      if (isNext && spells(start, guess)) {
        this.at = colon + 1;
        this.key = guess;
        this.index++;
        return true;
      }
    }
    if (!this.advance(125)) return false;
    const count = this.index;
    this.index = -1;
    if (this.peek() !== QUOTE) this.malformed();
    const key = this.string();
    this.index = count;
    this.key = key;
    if (this.peek() === 58) this.at++;
    else this.malformed();
    return !this.hasFault;
  }

  string(): string {
    if (this.peek() !== QUOTE) {
      this.expected("a string");
      return "";
    }
    const close = findQuote(this.at + 1, this.end);
    const text = close < this.end ? decodeString(this.at + 1, close, true) : null;
    this.at = close < this.end ? close + 1 : this.end;
    if (text !== null) return text;
    if (close < this.end) this.fail("a string has a bad escape, a control character, or bytes that are not UTF-8");
    else this.malformed();
    return "";
  }

  /** Scans the next value into `decimal`, if it is a number. */
  number(): bool {
    this.peek();
    const end = this.decimal.scan(this.at, this.end, false);
    if (end !== 0) this.at = end;
    return end !== 0;
  }

  /** Passes any one value, and checks it. */
  skip(): void {
    const first = this.peek();
    if (first === QUOTE) {
      this.string();
    } else if (first === OPEN_LIST || first === OPEN_OBJECT) {
      this.at++;
      this.descend();
      while (first === OPEN_LIST ? this.nextItem() : this.nextMember()) this.skip();
      this.ascend();
    } else if (!this.number() && !this.take("null") && !this.take("true") && !this.take("false")) {
      this.malformed();
    }
  }

  /** Any one value, as its JSON. */
  raw(): string {
    this.peek();
    const start = this.at;
    this.skip();
    return !this.hasFault ? String.UTF8.decodeUnsafe(start, this.at - start) : "null";
  }

  private peekPastSpace(): i32 {
    for (; this.at < this.end; this.at++) {
      const byte = <i32>load<u8>(this.at);
      if (byte !== 32 && byte !== 10 && byte !== 13 && byte !== 9) return byte;
    }
    return -1;
  }

  private advance(closer: i32): bool {
    const index = this.index;
    const next = this.peek();
    this.key = null;
    this.index = -1;
    if (next === closer || (index >= 0 && next === 44)) this.at++;
    else if (index >= 0 || next < 0) this.malformed();
    if (next === closer || this.hasFault) return false;
    this.index = index + 1;
    return true;
  }
}
