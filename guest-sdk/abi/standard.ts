// What AssemblyScript's own library needs from a host. asconfig.json and its transform point the
// library here.

import { environment } from "./imports";
import { liftBytes, loweredLength, lowerString, RESULT, release } from "./memory";

const MAX_RANDOM_BYTES = 65536;
const MAX_ABORT_UNITS = 1024;
const MAX_FILE_UNITS = 256;
// A UTF-16 unit takes three bytes of UTF-8 at most.
const ABORT_TEXT = memory.data(3 * MAX_ABORT_UNITS);
const ABORT_FILE = memory.data(3 * MAX_FILE_UNITS);

enum Level {
  Debug,
  Info,
  Warn,
  Error,
}

/** Allocates nothing and takes no managed arguments, since the heap or the stack may be what ran out. */
export function abortGuest(text: usize, file: usize, line: u32, column: u32): void {
  environment.abort(
    ABORT_TEXT,
    encodeInto(ABORT_TEXT, text, MAX_ABORT_UNITS),
    ABORT_FILE,
    encodeInto(ABORT_FILE, file, MAX_FILE_UNITS),
    line,
    column,
  );
  unreachable();
}

function encodeInto(into: usize, text: usize, most: i32): u32 {
  if (text === 0) return 0;
  const units = min(most, load<i32>(text - 4) >>> 1);
  return <u32>String.UTF8.encodeUnsafe(text, units, into, false, String.UTF8.ErrorMode.REPLACE);
}

export function seedRandom(): f64 {
  return load<f64>(secureBytes(8).dataStart);
}

export function traceLine(
  message: string,
  count: i32 = 0,
  a: f64 = 0,
  b: f64 = 0,
  c: f64 = 0,
  d: f64 = 0,
  e: f64 = 0,
): void {
  const values = [a, b, c, d, e];
  write(Level.Debug, count > 0 ? `${message} ${values.slice(0, count).join(", ")}` : message);
}

function write(level: Level, text: string): void {
  environment.log(level, lowerString(text), loweredLength);
  release();
}

function secureBytes(length: i32): Uint8Array {
  environment.randomBytes(length, RESULT);
  const bytes = liftBytes(load<usize>(RESULT), load<u32>(RESULT, 4));
  release();
  return bytes;
}

const timers = new Map<string, f64>();

export namespace console {
  export function assert(condition: bool, message: string): void {
    if (!condition) write(Level.Error, `Assertion failed: ${message}`);
  }
  export function log(text: string): void {
    write(Level.Info, text);
  }
  export function debug(text: string): void {
    write(Level.Debug, text);
  }
  export function info(text: string): void {
    write(Level.Info, text);
  }
  export function warn(text: string): void {
    write(Level.Warn, text);
  }
  export function error(text: string): void {
    write(Level.Error, text);
  }
  export function time(label: string): void {
    timers.set(label, environment.now());
  }
  export function timeLog(label: string): void {
    if (timers.has(label)) write(Level.Info, `${label}: ${<i64>(environment.now() - timers.get(label))} ms`);
    else write(Level.Warn, `no timer is labelled "${label}"`);
  }
  export function timeEnd(label: string): void {
    timeLog(label);
    timers.delete(label);
  }
}

export namespace Date {
  export function now(): f64 {
    return environment.now();
  }
}

export namespace performance {
  export function now(): f64 {
    return environment.now();
  }
}

export namespace crypto {
  export function getRandomValues(array: Uint8Array): void {
    for (let filled = 0; filled < array.length; filled += MAX_RANDOM_BYTES) {
      array.set(secureBytes(min(MAX_RANDOM_BYTES, array.length - filled)), filled);
    }
  }
}
