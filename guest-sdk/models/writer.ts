import { step } from "./place";
import { MAX_DEPTH } from "./reader";
import { encodeString } from "./strings";

const FIRST_BYTES = 512;
/** Room is made for the worst case, so a long string is written a piece at a time. */
const PIECE_UNITS = 1024;

/** Writes JSON as UTF-8. */
export class Writer {
  /** What has no JSON form, and where it is. The pointer grows as the writing unwinds. */
  fault: string | null = null;
  pointer: string = "";
  private buffer: ArrayBuffer = new ArrayBuffer(FIRST_BYTES);
  private capacity: i32 = FIRST_BYTES;
  private length: i32 = 0;
  private depth: i32 = 0;

  /** Comparing a string with null is a call, and this is asked for every value. */
  get hasFault(): bool {
    return changetype<usize>(this.fault) !== 0;
  }

  bytes(): Uint8Array {
    return Uint8Array.wrap(this.buffer, 0, this.length);
  }

  /** The fault in words, for a value called `name`. */
  explain(name: string): string {
    return `${name} has no JSON form: ${this.pointer.length === 0 ? "it" : this.pointer} ${this.fault!}`;
  }

  byte(byte: i32): void {
    store<u8>(this.room(1), byte);
    this.length++;
  }

  /** `json` must already be JSON. */
  raw(json: string): void {
    const out = this.room(String.UTF8.byteLength(json));
    const mode = String.UTF8.ErrorMode.REPLACE;
    this.length += <i32>String.UTF8.encodeUnsafe(changetype<usize>(json), json.length, out, false, mode);
  }

  integer(magnitude: u64, isNegative: bool): void {
    if (isNegative) this.byte(45);
    let count = 1;
    for (let rest = magnitude; rest >= 10; rest /= 10) count++;
    const out = this.room(count);
    this.length += count;
    for (; count > 0; magnitude /= 10) store<u8>(out + --count, 48 + (magnitude % 10));
  }

  string(text: string): void {
    this.byte(34);
    for (let start = 0; start < text.length; ) {
      let end = min(start + PIECE_UNITS, text.length);
      if (end < text.length && text.charCodeAt(end - 1) >> 10 === 0x36) end--;
      const out = this.room(6 * (end - start));
      this.length += <i32>(encodeString(text, start, end, out) - out);
      start = end;
    }
    this.byte(34);
  }

  /** Returns whether to go on. */
  open(bracket: i32): bool {
    this.byte(bracket);
    if (++this.depth > MAX_DEPTH) this.fault = `nests more than ${MAX_DEPTH} deep, or holds itself`;
    return !this.hasFault;
  }

  /** Begins the member with that `key`, or else the item at `index`. */
  next(key: string | null, index: i32): void {
    if (index > 0) this.byte(44);
    if (key === null) return;
    this.string(key);
    this.byte(58);
  }

  /** Whether the value just written had a fault, which is then laid to that key or index. */
  failedAt(key: string | null, index: i32): bool {
    if (this.hasFault) this.pointer = step(key, index) + this.pointer;
    return this.hasFault;
  }

  close(bracket: i32): void {
    this.byte(bracket);
    this.depth--;
  }

  private room(bytes: i32): usize {
    if (this.length + bytes > this.capacity) this.grow(max(this.length + bytes, 2 * this.length));
    return changetype<usize>(this.buffer) + this.length;
  }

  private grow(capacity: i32): void {
    const larger = new ArrayBuffer(capacity);
    memory.copy(changetype<usize>(larger), changetype<usize>(this.buffer), this.length);
    this.buffer = larger;
    this.capacity = capacity;
  }
}
