// Copies arguments into an instance and results out of it, through @assemblyscript/loader.

import type { ASUtil } from "@assemblyscript/loader";
import { RingfenceError } from "../protocol/errors.js";
import { quote } from "../protocol/text.js";
import type { Shape, Signature } from "./signatures.js";

type Raw = number | bigint;

/** The function that a test calls in place of `raw`. */
export function wrap(name: string, raw: (...values: Raw[]) => Raw, signature: Signature, loader: ASUtil) {
  const { parameters, required, result } = signature;
  return (...values: unknown[]): unknown => {
    const alien = [...parameters, result].find(isAlien);
    if (alien) {
      const fix = "export a function of numbers, strings and arrays that wraps it";
      throw new RingfenceError("invalid", `${name}: ${alien.name} cannot cross to JavaScript; ${fix}`);
    }
    if (values.length < required || values.length > parameters.length) {
      const spelled = `${name}(${parameters.map((each) => each.name).join(", ")})`;
      throw new RingfenceError("invalid", `${spelled} was given ${values.length} arguments`);
    }
    const pinned: number[] = [];
    try {
      const lowered = values.map((value, at) =>
        lower(value, parameters[at], `${name}: argument ${at + 1}`, loader, pinned),
      );
      // An argument that is left out still needs a value of its Wasm type.
      const call = (raw as { original?: typeof raw }).original ?? raw;
      (loader as { __setArgumentsLength?(count: number): void }).__setArgumentsLength?.(values.length);
      return lift(
        call(...lowered, ...parameters.slice(values.length).map((each) => (isBig(each) ? 0n : 0))),
        result,
        loader,
      );
    } finally {
      for (const pointer of pinned) loader.__unpin(pointer);
    }
  };
}

function isAlien(shape: Shape): boolean {
  return shape.kind === "other" || ("item" in shape && isAlien(shape.item));
}

function isBig(shape: Shape): boolean {
  return shape.kind === "number" && shape.bits === 64 && shape.sign !== "float";
}

/** What it allocates is pinned, since making the next value may run the collector. */
function lower(value: unknown, shape: Shape, field: string, loader: ASUtil, pinned: number[]): Raw {
  const pin = (pointer: number): number => {
    pinned.push(loader.__pin(pointer));
    return pointer;
  };
  if (value === null && shape.nullable) return 0;
  if (shape.kind === "bool" && typeof value === "boolean") return Number(value);
  if (shape.kind === "string" && typeof value === "string") return pin(loader.__newString(value));
  if (shape.kind === "buffer" && value instanceof ArrayBuffer) return pin(loader.__newArrayBuffer(value));
  if (shape.kind === "number" && shape.sign === "float" && typeof value === "number") return value;
  if (shape.kind === "number" && shape.sign !== "float" && (typeof value === "bigint" || Number.isSafeInteger(value))) {
    const whole = BigInt(value as Raw);
    if (narrow(whole, shape.bits, shape.sign) === whole) return isBig(shape) ? whole : Number(whole);
  }
  if ("item" in shape && (Array.isArray(value) || (ArrayBuffer.isView(value) && "length" in value))) {
    const items = Array.from(value as unknown[], (item, at) =>
      lower(item, shape.item, `${field}[${at}]`, loader, pinned),
    );
    return pin(loader.__newArray(shape.id, items as number[]));
  }
  throw new RingfenceError("invalid", `${field}: expected ${shape.name}, got ${quote(value)}`);
}

function lift(raw: Raw, shape: Shape, loader: ASUtil): unknown {
  if (shape.kind === "void") return undefined;
  if (shape.kind === "bool") return raw !== 0;
  if (shape.kind === "number") {
    if (shape.sign === "float") return raw;
    const whole = narrow(BigInt(raw), shape.bits, shape.sign);
    return isBig(shape) ? whole : Number(whole);
  }
  const pointer = (raw as number) >>> 0;
  if (pointer === 0) return null;
  if (shape.kind === "string") return loader.__getString(pointer);
  if (shape.kind === "array") return loader.__getArray(pointer).map((item) => lift(item, shape.item, loader));
  if (shape.kind === "buffer") return loader.__getArrayBuffer(pointer);
  // Unlike `__getArray`, the getter for each kind of typed array keeps to the bounds of a subarray.
  const getter = `__get${shape.name.replace(/ \| null$/, "")}` as "__getUint8Array";
  return loader[getter](pointer);
}

function narrow(whole: bigint, bits: number, sign: "signed" | "unsigned"): bigint {
  return sign === "signed" ? BigInt.asIntN(bits, whole) : BigInt.asUintN(bits, whole);
}
