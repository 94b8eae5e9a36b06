// Decimal digits to the nearest float, by exact arithmetic. The library's parser, and json-as's for
// long numbers, can be wrong in the last place, and a number should come back as it was sent.

/** No two floats' midpoint has more significant digits, so later ones matter only by not being zero. */
const MAX_DIGITS = 770;

/** A whole number of any size, in 32-bit limbs from the lowest up, with no zero limb on top. */
class Natural {
  private readonly limbs: u32[] = [];

  get bits(): i32 {
    const count = this.limbs.length;
    return count === 0 ? 0 : 32 * count - <i32>clz(this.limbs[count - 1]);
  }

  multiplyAdd(factor: u32, addend: u32): void {
    const limbs = this.limbs;
    let carry = <u64>addend;
    for (let index = 0; index < limbs.length; index++) {
      carry += <u64>unchecked(limbs[index]) * factor;
      limbs[index] = <u32>carry;
      carry >>= 32;
    }
    if (carry !== 0) limbs.push(<u32>carry);
  }

  /** Returns whether anything remained. */
  divide(divisor: u32): bool {
    const limbs = this.limbs;
    let rest: u64 = 0;
    for (let index = limbs.length - 1; index >= 0; index--) {
      rest = (rest << 32) | unchecked(limbs[index]);
      limbs[index] = <u32>(rest / divisor);
      rest %= divisor;
    }
    if (limbs[limbs.length - 1] === 0) limbs.pop();
    return rest !== 0;
  }

  bit(index: i32): u64 {
    return index < 0 || index >> 5 >= this.limbs.length ? 0 : (this.limbs[index >> 5] >> (index & 31)) & 1;
  }

  hasBitsBelow(index: i32): bool {
    for (let limb = 0; limb < this.limbs.length; limb++) {
      if (this.limbs[limb] !== 0) return 32 * limb + <i32>ctz(this.limbs[limb]) < index;
    }
    return false;
  }
}

function powerOfFive(exponent: i32): u32 {
  let power: u32 = 1;
  while (exponent-- > 0) power *= 5;
  return power;
}

/** The float nearest to the digits from `at` to `end`, less any point, times ten to the `exponent`. */
export function nearestFloat(at: usize, end: usize, exponent: i64): f64 {
  const number = new Natural();
  let count = 0;
  let isInexact = false;
  for (; at < end; at++) {
    const digit = <u32>load<u8>(at) - 48;
    if (digit > 9 || (count === 0 && digit === 0)) continue;
    if (count < MAX_DIGITS) {
      number.multiplyAdd(10, digit);
      count++;
    } else {
      exponent++;
      if (digit !== 0) isInexact = true;
    }
  }
  if (exponent + count > 310) return Infinity;
  if (exponent + count < -325) return 0;
  // A power of ten is one of five and one of two, and a float takes the latter as it is.
  let twos = <i32>exponent;
  for (let fives = <i32>exponent; fives > 0; fives -= 13) number.multiplyAdd(powerOfFive(min(fives, 13)), 0);
  for (const wanted = 64 - (<i32>exponent * 7) / 3; exponent < 0 && number.bits < wanted; twos -= 31) {
    number.multiplyAdd((<u32>1) << 31, 0);
  }
  for (let fives = <i32>-exponent; fives > 0; fives -= 13) {
    if (number.divide(powerOfFive(min(fives, 13)))) isInexact = true;
  }
  const lowest = max(number.bits - 53, -1074 - twos);
  let kept: u64 = 0;
  for (let index = 52; index >= 0; index--) kept = (kept << 1) | number.bit(lowest + index);
  if (number.bit(lowest - 1) === 1 && (isInexact || (kept & 1) === 1 || number.hasBitsBelow(lowest - 1))) kept++;
  return NativeMath.scalbn(<f64>kept, lowest + twos);
}
