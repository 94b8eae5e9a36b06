/** Fibonacci numbers the slow way: almost nothing but calls. */
export function recursion(size: i32): i32 {
  return size < 2 ? size : recursion(size - 1) + recursion(size - 2);
}
