import { RingfenceError } from "../../protocol/errors.js";

const MAX_ITEMS = 100_000;

export function rejected(why: string): RingfenceError {
  return new RingfenceError("rejected", why);
}

export function unsupported(feature: string): RingfenceError {
  return rejected(`the module uses ${feature}, which Ringfence does not admit; build it without`);
}

export function tooMany(count: number, what: string, most: number): RingfenceError {
  return rejected(`the module has ${count} ${what}; keep it to ${most}`);
}

export function tooComplex(): RingfenceError {
  return rejected("the module is too complex to meter; split its largest functions, or make it smaller");
}

/** Reads the WebAssembly binary format. Bytes that are cut short or malformed are `rejected`. */
export class ByteReader {
  constructor(
    readonly bytes: Uint8Array,
    public offset = 0,
  ) {}

  get done(): boolean {
    return this.offset >= this.bytes.length;
  }

  byte(): number {
    if (this.done) throw this.malformed();
    return this.bytes[this.offset++];
  }

  u32(): number {
    let value = 0;
    for (let scale = 1; scale <= 2 ** 28; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw this.malformed();
  }

  /** Passes over an integer of any width. */
  skipInteger(): void {
    while (this.byte() >= 128);
  }

  take(length: number): Uint8Array {
    if (length > this.bytes.length - this.offset) throw this.malformed();
    this.offset += length;
    return this.bytes.subarray(this.offset - length, this.offset);
  }

  /** Bytes behind their length. */
  sized(): Uint8Array {
    return this.take(this.u32());
  }

  name(): string {
    return Buffer.from(this.sized()).toString();
  }

  /** Items behind their count. Each takes a byte at least, which bounds the count. */
  vector<Item>(item: () => Item, what = "items in one list", most = MAX_ITEMS): Item[] {
    const count = this.u32();
    if (count > this.bytes.length - this.offset) throw this.malformed();
    if (count > most) throw tooMany(count, what, most);
    return Array.from({ length: count }, item);
  }

  malformed(): RingfenceError {
    return rejected("the module is not valid WebAssembly: it is cut short or damaged; build it again");
  }
}

export class ByteWriter {
  private buffer = new Uint8Array(256);
  length = 0;

  /** `limit` bounds what a hostile module can make the rewriter produce. */
  constructor(private readonly limit = Number.POSITIVE_INFINITY) {}

  byte(byte: number): this {
    this.reserve(1);
    this.buffer[this.length++] = byte;
    return this;
  }

  bytes(bytes: ArrayLike<number>, start = 0, end = bytes.length): this {
    this.reserve(end - start);
    for (let index = start; index < end; index++) this.buffer[this.length++] = bytes[index];
    return this;
  }

  u32(value: number): this {
    let rest = value;
    for (; rest >= 128; rest >>>= 7) this.byte((rest & 127) | 128);
    return this.byte(rest);
  }

  s32(value: number): this {
    let rest = value;
    for (; rest >= 64 || rest < -64; rest >>= 7) this.byte((rest & 127) | 128);
    return this.byte(rest & 127);
  }

  /** An opcode and its index. */
  op(opcode: number, index: number): this {
    return this.byte(opcode).u32(index);
  }

  sized(bytes: Uint8Array): this {
    return this.u32(bytes.length).bytes(bytes);
  }

  name(name: string): this {
    return this.sized(Buffer.from(name));
  }

  vector<Item>(items: readonly Item[], write: (item: Item) => unknown): this {
    this.u32(items.length);
    for (const item of items) write(item);
    return this;
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.buffer.slice(0, this.length);
  }

  private reserve(more: number): void {
    if (this.length + more <= this.buffer.length) return;
    if (this.length + more > this.limit) throw tooComplex();
    const larger = new Uint8Array(Math.min(this.limit, Math.max(2 * this.buffer.length, this.length + more)));
    larger.set(this.buffer);
    this.buffer = larger;
  }
}
