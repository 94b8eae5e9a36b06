import { nearestFloat } from "./floats";

/** Past it, an exponent's size makes no difference, whatever the digits of a message before it. */
const MAX_EXPONENT: i64 = 1 << 40;

/** The number last scanned: `digits` times ten to the `exponent`. */
export class Decimal {
  isNegative: bool = false;
  /** Keeps the digits from the collector, where they are not the reader's own. */
  source: Uint8Array | null = null;
  /** Without trailing zeros. It means nothing if `isLong`. */
  private digits: u64 = 0;
  private exponent: i64 = 0;
  private isLong: bool = false;
  private zeros: i64 = 0;
  /** The digits as written, with their point. */
  private start: usize = 0;
  private end: usize = 0;

  /** Returns where the number at `at` ends, or 0 if it is none. `isLenient` allows "+1" and "007". */
  scan(at: usize, end: usize, isLenient: bool): usize {
    this.digits = 0;
    this.zeros = 0;
    this.isLong = false;
    this.isNegative = at < end && load<u8>(at) === 45;
    if (this.isNegative || (isLenient && at < end && load<u8>(at) === 43)) at++;
    const start = at;
    at = this.takeDigits(at, end);
    if (at === start || (!isLenient && at - start > 1 && load<u8>(start) === 48)) return 0;
    let places: usize = 0;
    if (at < end && load<u8>(at) === 46) {
      places = this.takeDigits(at + 1, end) - at - 1;
      if (places === 0) return 0;
      at += places + 1;
    }
    this.start = start;
    this.end = at;
    this.exponent = this.zeros - <i64>places;
    return at < end && (load<u8>(at) | 32) === 101 ? this.takeExponent(at + 1, end) : at;
  }

  /** Whether it is a whole number whose size fits 64 bits. If so, `magnitude` has that size. */
  makeWhole(): bool {
    if (this.digits === 0) return true;
    for (; this.exponent > 0 && !this.isLong; this.exponent--) this.append(0);
    return !this.isLong && this.exponent === 0;
  }

  get magnitude(): u64 {
    return this.digits;
  }

  /** The nearest float, which is infinite if the number is too large for one. */
  toFloat(): f64 {
    let value = <f64>this.digits;
    if (this.isLong || this.digits >> 53 !== 0 || abs(this.exponent) > 22) {
      if (this.digits !== 0) value = nearestFloat(this.start, this.end, this.exponent - this.zeros);
    } else {
      // Both are exact, so the one rounding is the right one.
      let power: f64 = 1;
      for (let count = abs(this.exponent); count > 0; count--) power *= 10;
      value = this.exponent < 0 ? value / power : value * power;
    }
    return this.isNegative ? -value : value;
  }

  private takeDigits(at: usize, end: usize): usize {
    for (; at < end && <u32>load<u8>(at) - 48 < 10; at++) {
      const digit = <u64>load<u8>(at) - 48;
      if (digit === 0) {
        this.zeros++;
        continue;
      }
      for (; this.zeros > 0; this.zeros--) this.append(0);
      this.append(digit);
    }
    return at;
  }

  private append(digit: u64): void {
    const most = u64.MAX_VALUE / 10;
    if (this.digits > most || (this.digits === most && digit > 5)) this.isLong = true;
    else this.digits = this.digits * 10 + digit;
  }

  private takeExponent(at: usize, end: usize): usize {
    const isNegative = at < end && load<u8>(at) === 45;
    if (isNegative || (at < end && load<u8>(at) === 43)) at++;
    const start = at;
    let size: i64 = 0;
    for (; at < end && <u32>load<u8>(at) - 48 < 10; at++) size = min(MAX_EXPONENT, size * 10 + <i64>load<u8>(at) - 48);
    this.exponent += isNegative ? -size : size;
    return at === start ? 0 : at;
  }
}
