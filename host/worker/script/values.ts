import { isUtf8 } from "node:buffer";
import { FRAME_ARGUMENTS, Frame, STRING_LENGTH_OFFSET, Tag, VALUE_BYTES } from "../../admission/engine/names.js";
import { asBuffer, copyOut, encodeText } from "../../protocol/bytes.js";
import { RingfenceError } from "../../protocol/errors.js";
import { slice } from "../fiber.js";
import { corrupted, type Engine, type Work } from "./engine.js";

const SCRATCH_BYTES = 4096;
const MODULE = 1;

/** A value in the engine, which its holder must free. */
export class Handle {
  constructor(readonly pointer: number) {}
}

/**
 * What the host can give to the engine. A number is a 32-bit integer, and a string has no NUL.
 * Bytes arrive as a string if they can, since most bodies are read as text, or else as an ArrayBuffer.
 */
export type Value = undefined | number | string | Uint8Array | Handle;

/** Moves values in and out of one engine. */
export class Values {
  /** Short text passes through here, to save an allocation. */
  private scratch = 0;

  constructor(private readonly engine: Engine) {}

  *start(): Work {
    this.scratch = yield* this.engine.run("malloc", SCRATCH_BYTES);
  }

  tagOf(pointer: number): number {
    return this.engine.word(pointer + 4);
  }

  /** The bytes of a string or an ArrayBuffer, or null for undefined. Throws `too-large` past `most`. */
  *read(pointer: number, most: number, tooLarge: (bytes: number) => string): Work<Uint8Array | null> {
    const { engine } = this;
    const { context } = engine;
    const tag = this.tagOf(pointer);
    if (tag === Tag.undefined) return null;
    if (tag === Tag.object) {
      const length = yield* engine.run("bufferLength", context, pointer);
      if (length > most) throw new RingfenceError("too-large", tooLarge(length));
      if (length === 0) return new Uint8Array(0);
      const copy = yield* engine.run("copyBuffer", context, pointer);
      const bytes = this.copyOut(copy, length);
      yield* engine.run("free", copy);
      return bytes;
    }
    if (tag !== Tag.string && tag !== Tag.rope) throw corrupted();
    const text = yield* engine.run("getText", context, pointer);
    const length = engine.word(text + STRING_LENGTH_OFFSET) & 0x7fff_ffff;
    const bytes = length > most ? null : this.copyOut(text, length);
    yield* engine.run("freeText", context, text);
    if (bytes === null) throw new RingfenceError("too-large", tooLarge(length));
    return bytes;
  }

  /** Returns a value that the caller must free. */
  *make(value: Exclude<Value, undefined>): Work<number> {
    const { engine } = this;
    if (value instanceof Handle) return value.pointer;
    if (typeof value === "number") return yield* engine.run("newNumber", engine.context, value);
    if (typeof value !== "string" && (asBuffer(value).includes(0) || !isUtf8(value)))
      return yield* this.makeBuffer(value);
    const bytes = typeof value === "string" ? encodeText(value) : value;
    const at = bytes.length < SCRATCH_BYTES ? this.copyIn(bytes, this.scratch) : yield* this.place(bytes);
    const made = yield* engine.run("newString", engine.context, at);
    if (at !== this.scratch) yield* engine.run("free", at);
    return made;
  }

  *makeBuffer(bytes: Uint8Array): Work<number> {
    return yield* this.engine.run("newBuffer", this.engine.context, yield* this.place(bytes), bytes.length);
  }

  /** Returns the result, which may be an exception. */
  *evaluate(source: Uint8Array, name: string, as: "expression" | "module"): Work<number> {
    const { engine } = this;
    const flags = as === "module" ? MODULE : 0;
    const sourceAt = yield* this.place(source);
    const nameAt = yield* this.place(encodeText(name));
    const result = yield* engine.run("evaluate", engine.context, sourceAt, source.length, nameAt, 0, flags);
    yield* engine.run("free", sourceAt);
    yield* engine.run("free", nameAt);
    return result;
  }

  /** Returns the frame through which the function at `pointer` is called from now on. */
  *frameFor(pointer: number): Work<number> {
    const { engine } = this;
    const frame = yield* engine.run("malloc", Frame.bytes);
    this.setValue(frame + Frame.function, engine.word(pointer), this.tagOf(pointer));
    this.setValue(frame + Frame.receiver, 0, Tag.undefined);
    for (let index = 0; index < FRAME_ARGUMENTS; index++) {
      engine.setWord(frame + Frame.pointers + 4 * index, frame + Frame.values + index * VALUE_BYTES);
    }
    return frame;
  }

  /** Calls a function of the prelude, which never throws, and frees the arguments. The caller frees the result. */
  *call(frame: number, values: readonly Value[]): Work<number> {
    const { engine } = this;
    const { context } = engine;
    const owned: number[] = [];
    for (let index = 0; index < values.length; index++) {
      const value = values[index];
      const at = frame + Frame.values + index * VALUE_BYTES;
      if (value === undefined) this.setValue(at, 0, Tag.undefined);
      else if (typeof value === "number") this.setValue(at, value, Tag.integer);
      else {
        const made = yield* this.make(value);
        this.setValue(at, engine.word(made), this.tagOf(made));
        owned.push(made);
      }
    }
    const [callee, receiver] = [frame + Frame.function, frame + Frame.receiver];
    const result = yield* engine.run("call", context, callee, receiver, values.length, frame + Frame.pointers);
    if (this.tagOf(result) === Tag.exception) {
      throw new RingfenceError("trapped", "trapped: it broke a built-in of JavaScript that its broker needs");
    }
    for (const pointer of owned) yield* engine.run("freeValue", context, pointer);
    return result;
  }

  private setValue(at: number, payload: number, tag: number): void {
    this.engine.setWord(at, payload);
    this.engine.setWord(at + 4, tag);
  }

  private *place(bytes: Uint8Array): Work<number> {
    return this.copyIn(bytes, yield* this.engine.run("malloc", bytes.length + 1));
  }

  /** C wants a NUL after the bytes. */
  private copyIn(bytes: Uint8Array, at: number): number {
    const memory = this.engine.fiber.bytes;
    memory.set(bytes, this.engine.check(at, bytes.length + 1));
    memory[at + bytes.length] = 0;
    slice.copiedBytes += bytes.length;
    return at;
  }

  private copyOut(pointer: number, length: number): Uint8Array {
    const { view, bytes } = this.engine.fiber;
    slice.copiedBytes += length;
    return copyOut(view, bytes, this.engine.check(pointer, length), length);
  }
}
