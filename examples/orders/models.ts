@json
export class Order {
  /** Chosen by the customer's side, so that sending an order twice places it once. */
  id: string = "";
  item: string = "";
  /** The card's number as it arrives, and a token for it from then on. */
  card: string = "";
  /** Filled in by the desk. */
  warehouse: string = "";
}

@json
export class Progress {
  id: string = "";
  status: string = "";
}
