import { JSON } from "json-as";

@json
class Line {
  product: string = "";
  quantity: i32 = 0;
  price: f64 = 0;
}

@json
class Order {
  id: i32 = 0;
  customer: string = "";
  paid: bool = false;
  lines: Line[] = [];
}

/** Writes an order as JSON and reads it back, `size` times. */
export function json(size: i32): i32 {
  let order: Order = { id: 0, customer: 'Ada "the Countess" Lovelace', paid: true, lines: [] };
  for (let index = 0; index < 8; index++) {
    order.lines.push({ product: `punched card no. ${index}`, quantity: index + 1, price: 1.25 * index });
  }
  let sum = 0;
  for (let round = 0; round < size; round++) {
    order.id = round;
    const text = JSON.stringify(order);
    order = JSON.parse<Order>(text);
    sum += text.length + order.lines[round & 7].quantity;
  }
  return sum;
}
