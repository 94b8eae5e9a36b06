import { RingfenceError } from "./errors.js";

export const NO_BYTES: Uint8Array = new Uint8Array(0);

// Small bodies share slabs, because an ArrayBuffer of its own costs more than the rest of a hop.
// A slab lives as long as any body in it, so it is kept small.
const SLAB_BYTES = 8192;
const MAX_SHARED_BYTES = 1024;
const MAX_LOOPED_BYTES = 128;

let slab = new DataView(new ArrayBuffer(SLAB_BYTES));
let slabBuffer = slab.buffer;
let slabUsed = 0;
let spare: Uint8Array | null = null;

/** Room for `length` bytes, all of which the caller must write. */
export function allocate(length: number): Uint8Array {
  if (length > MAX_SHARED_BYTES) return allocateLarge(length);
  const offset = claim(length);
  return new Uint8Array(slabBuffer, offset, length);
}

function allocateLarge(length: number): Uint8Array {
  const reused = spare;
  if (reused?.length !== length) return new Uint8Array(Buffer.allocUnsafeSlow(length).buffer, 0, length);
  spare = null;
  return reused;
}

/**
 * Offers a large body that nothing uses any more for the next of its size, as when it is passed on.
 * Touching fresh pages costs ten times the copy. Null lets go of the last one.
 */
export function recycle(body: Uint8Array | null): void {
  spare = body;
}

/** A private copy of part of a ring or of a guest's memory. `view` and `bytes` span the same memory. */
export function copyOut(view: DataView, bytes: Uint8Array, start: number, length: number): Uint8Array {
  if (length === 0) return NO_BYTES;
  if (length > MAX_LOOPED_BYTES) return copy(bytes.subarray(start, start + length));
  const offset = claim(length);
  const into = slab;
  let index = 0;
  for (; index + 4 <= length; index += 4) into.setInt32(offset + index, view.getInt32(start + index, true), true);
  for (; index < length; index++) into.setUint8(offset + index, bytes[start + index]);
  return new Uint8Array(slabBuffer, offset, length);
}

export function copy(bytes: Uint8Array): Uint8Array {
  if (bytes.length === 0) return NO_BYTES;
  const result = allocate(bytes.length);
  result.set(bytes);
  return result;
}

function claim(length: number): number {
  if (slabUsed + length > SLAB_BYTES) {
    // Both are made before either is stored: a guest can overflow the stack inside any call here.
    const buffer = new ArrayBuffer(SLAB_BYTES);
    slab = new DataView(buffer);
    slabBuffer = buffer;
    slabUsed = 0;
  }
  const offset = slabUsed;
  slabUsed += (length + 7) & ~7;
  return offset;
}

export function encodeText(text: string): Uint8Array {
  if (text.length <= MAX_LOOPED_BYTES) {
    const bytes = allocate(text.length);
    let index = 0;
    for (; index < text.length && text.charCodeAt(index) < 128; index++) bytes[index] = text.charCodeAt(index);
    if (index === text.length) return bytes;
  }
  const bytes = allocate(Buffer.byteLength(text));
  asBuffer(bytes).write(text);
  return bytes;
}

export function decodeText(bytes: Uint8Array): string {
  return asBuffer(bytes).toString();
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A body as it is sent: a string as UTF-8, bytes as they are, anything else as JSON. */
export function encodeBody(body: unknown): Uint8Array {
  if (body instanceof Uint8Array) return body;
  if (typeof body === "string") return encodeText(body);
  if (body === undefined) return NO_BYTES;
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  if (body instanceof ArrayBuffer) return new Uint8Array(body);
  let json: string | undefined;
  let why = `a ${typeof body} has no JSON form`;
  try {
    json = JSON.stringify(body);
  } catch (error) {
    why = (error as Error).message;
  }
  if (json !== undefined) return encodeText(json);
  throw new RingfenceError("invalid", `body: send a string, bytes or plain data (${why})`);
}
