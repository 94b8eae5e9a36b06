/** The least `size` of all that it is offered, in order and without repeats. */
export class Shortlist<Value> {
  readonly items: Value[] = [];

  constructor(
    private readonly size: number,
    private readonly compare: (a: Value, b: Value) => number,
  ) {}

  offer(value: Value): void {
    const { items } = this;
    let [low, high] = [0, items.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const order = this.compare(items[middle], value);
      if (order === 0) return;
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    items.splice(low, 0, value);
    if (items.length > this.size) items.pop();
  }
}
