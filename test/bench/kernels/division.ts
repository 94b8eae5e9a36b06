/** Counts the primes below `size` by trial division. */
export function division(size: i32): i32 {
  let primes = 0;
  for (let candidate = 2; candidate < size; candidate++) {
    let divisor = 2;
    while (divisor * divisor <= candidate && candidate % divisor !== 0) divisor++;
    if (divisor * divisor > candidate) primes++;
  }
  return primes;
}
