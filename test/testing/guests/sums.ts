export function total(prices: f64[], rate: f64 = 1, tip: i64 = 0): f64 {
  return prices.reduce((sum: f64, price: f64): f64 => sum + price, 0) * rate + <f64>tip;
}

export function words(text: string): string[] {
  return text.split(" ");
}

export function joined(rows: string[][]): string {
  return rows.map((row: string[]): string => row.join(",")).join(";");
}

export function middle(bytes: Uint8Array): Uint8Array {
  return bytes.subarray(1, bytes.length - 1);
}

export function negated(flags: StaticArray<bool>): bool[] {
  return flags.map((flag: bool): bool => !flag);
}

export function same(buffer: ArrayBuffer): ArrayBuffer {
  return buffer;
}

export function orNull(text: string | null): string | null {
  return text;
}

export function flip32(value: u32): u32 {
  return ~value;
}

export function flip64(values: Uint64Array): u64 {
  return ~values[0];
}

export function check(age: i8): void {
  assert(age >= 0, "too young");
}
