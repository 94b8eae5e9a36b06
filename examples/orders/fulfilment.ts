// Charges and ships each order. A failure here brings the order back later, so every step may be repeated.

import { Connection, decrypt, event, Headers, invoke, invokeWithRetry, Message, on, Reply } from "ringfence/guest-sdk";
import { Order, Progress } from "./models";

export * from "ringfence/guest-sdk/exports";

@json
class Charge {
  card: string = "";
  item: string = "";
}

const payments = new Connection("*payments");

function finish(order: Order, status: string): Reply {
  const progress: Progress = { id: order.id, status };
  const noted = invoke("*desk", "progress", progress);
  if (!noted.error) event("*news", "progress", progress);
  return noted;
}

on("fulfil", (message: Message): Reply => {
  const order = message.json<Order>();
  const card = decrypt(order.card);
  if (card.error) return card;

  // The key lets the provider tell a repeat from a second order.
  const charge: Charge = { card: card.text(), item: order.item };
  const paid = payments.post(charge, { headers: new Headers().add("Idempotency-Key", order.id) });
  if (paid.error) return paid;
  if (paid.status === 402) return finish(order, "declined");
  if (!paid.isSuccess) return Reply.fail(`the payment provider answered ${paid.status}`);

  const shipped = invokeWithRetry(order.warehouse, "ship", order.id, { attempts: 3, delayMs: 50 });
  return shipped.error ? shipped : finish(order, `shipped from ${order.warehouse}`);
});
