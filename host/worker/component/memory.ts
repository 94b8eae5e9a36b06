import { isUtf8 } from "node:buffer";
import { copyOut, decodeText } from "../../protocol/bytes.js";
import { RingfenceError } from "../../protocol/errors.js";
import { type Fiber, type GuestFunction, slice } from "../fiber.js";
import { copyName, type EncodedName, recognize, remember } from "./names.js";

/** Thrown through a lowering when the guest's allocator is paused. */
export const ALLOCATOR_PAUSED = Symbol("the allocator is paused");

/** Longer than any path or command, so a name cut to this is still refused. */
const MAX_NAME_BYTES = 300;

export function abiViolation(what: string): RingfenceError {
  return new RingfenceError("trapped", `broke the canonical ABI: ${what}`);
}

/**
 * A guest's memory. Every pointer and length from the guest is checked here, and nowhere else.
 * Memory is under 2 GiB, so a value with its top bit set arrives negative and is out of bounds.
 */
export class GuestMemory {
  private readonly realloc: GuestFunction;
  /** What the allocator has returned so far in the current lowering, and how far a replay has come. */
  private readonly pointers: number[] = [];
  private made = 0;
  private replayed = 0;
  private allocatorPaused = false;

  constructor(readonly fiber: Fiber) {
    this.realloc = fiber.exports.cabi_realloc as GuestFunction;
  }

  /** Returns `pointer`. A memory never shrinks, so the range stays good. */
  check(pointer: number, length: number, alignment: number): number {
    if (pointer < 0 || length < 0 || pointer + length > this.fiber.bytes.length) {
      throw abiViolation(`${length >>> 0} bytes at address ${pointer >>> 0} are outside its memory`);
    }
    if ((pointer & (alignment - 1)) !== 0) throw abiViolation(`address ${pointer} is not a multiple of ${alignment}`);
    return pointer;
  }

  /** These two take an address inside a range that was checked. */
  word(at: number): number {
    return this.fiber.view.getInt32(at, true);
  }

  setWord(at: number, value: number): void {
    this.fiber.view.setInt32(at, value, true);
  }

  flag(at: number): boolean {
    return asFlag(this.fiber.bytes[at]);
  }

  read(pointer: number, length: number): Uint8Array {
    this.check(pointer, length, 1);
    slice.copiedBytes += length;
    return copyOut(this.fiber.view, this.fiber.bytes, pointer, length);
  }

  readUtf8(pointer: number, length: number): Uint8Array {
    const bytes = this.read(pointer, length);
    if (!isUtf8(bytes)) throw abiViolation("a string is not UTF-8");
    return bytes;
  }

  /** Text for people, of which only the first `most` bytes are read. */
  readText(pointer: number, length: number, most: number): string {
    this.check(pointer, length, 1);
    return length > most ? `${decodeText(this.read(pointer, most))}…` : decodeText(this.readUtf8(pointer, length));
  }

  /** A path or a command. */
  readName(pointer: number, length: number): string {
    if (length > MAX_NAME_BYTES) return this.readText(pointer, length, MAX_NAME_BYTES);
    this.check(pointer, length, 1);
    const known = recognize(this.fiber.view, pointer, length);
    if (known !== null) return known;
    const name = decodeText(this.readUtf8(pointer, length));
    remember(this.fiber.view, pointer, length, name);
    return name;
  }

  /**
   * The allocator is guest code, and is paused like any other when its slice ends. The lowering
   * then gets `ALLOCATOR_PAUSED`, and must later be run again from its start: it is handed the
   * same pointers as before, up to the call that was paused. `endLowering` forgets them.
   */
  allocate(size: number, alignment: number): number {
    if (size === 0) return alignment;
    if (this.replayed < this.made) return this.pointers[this.replayed++];
    const { fiber } = this;
    const pointer = this.allocatorPaused ? fiber.resumerOf("cabi_realloc")() : this.realloc(0, 0, alignment, size);
    this.allocatorPaused = fiber.unwound();
    if (this.allocatorPaused) {
      this.replayed = 0;
      throw ALLOCATOR_PAUSED;
    }
    this.pointers[this.made++] = this.check(pointer, size, alignment);
    this.replayed++;
    return pointer;
  }

  endLowering(): void {
    this.made = 0;
    this.replayed = 0;
  }

  write(bytes: Uint8Array): number {
    const pointer = this.allocate(bytes.length, 1);
    if (bytes.length > 0) this.fiber.bytes.set(bytes, pointer);
    slice.copiedBytes += bytes.length;
    return pointer;
  }

  writeName(name: EncodedName): number {
    const pointer = this.allocate(name.size, 1);
    copyName(name, this.fiber.view, pointer);
    return pointer;
  }

  /** Writes the bytes, and stores their pointer and length at `at`. */
  writeList(at: number, bytes: Uint8Array): void {
    this.setWord(at, this.write(bytes));
    this.setWord(at + 4, bytes.length);
  }
}

/** The tag of an option, a result or any other variant of two cases. */
export function asFlag(tag: number): boolean {
  if (tag >>> 0 > 1) throw abiViolation(`a tag is ${tag >>> 0}, not 0 or 1`);
  return tag === 1;
}
