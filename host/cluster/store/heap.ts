/** A binary heap, with its least value on top. */
export class Heap<Value> {
  private readonly values: Value[] = [];

  constructor(private readonly compare: (a: Value, b: Value) => number) {}

  get top(): Value | undefined {
    return this.values[0];
  }

  push(value: Value): void {
    const { values, compare } = this;
    let at = values.length;
    for (; at > 0 && compare(value, values[(at - 1) >> 1]) < 0; at = (at - 1) >> 1) values[at] = values[(at - 1) >> 1];
    values[at] = value;
  }

  pop(): void {
    const { values, compare } = this;
    const value = values.pop();
    if (value === undefined || values.length === 0) return;
    let at = 0;
    for (let child = 1; child < values.length; child = 2 * at + 1) {
      if (child + 1 < values.length && compare(values[child + 1], values[child]) < 0) child++;
      if (compare(values[child], value) >= 0) break;
      values[at] = values[child];
      at = child;
    }
    values[at] = value;
  }
}
