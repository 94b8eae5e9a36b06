// Takes orders, and knows how far each has come.

import { Call, config, encrypt, FanIn, fanOut, kv, Message, on, publish, Reply } from "ringfence/guest-sdk";
import { Order, Progress } from "./models";

export * from "ringfence/guest-sdk/exports";

@json
class Settings {
  warehouses: string[] = [];
}

/** Asks all the warehouses at once. One that is down, slow or out of stock is passed over. */
function fastestWarehouse(item: string): string | null {
  const warehouses = config<Settings>().warehouses;
  const calls: Call[] = [];
  for (let index = 0; index < warehouses.length; index++) calls.push(Call.to(warehouses[index], "quote", item));
  const reply = fanOut(calls, { timeoutMs: 5000 });
  if (reply.error) return null;

  const quotes = FanIn.from(reply).outcomes.filter((outcome) => outcome.ok);
  quotes.sort((one, other) => one.reply.json<i32>() - other.reply.json<i32>());
  return quotes.length > 0 ? quotes[0].target : null;
}

on("place", (message: Message): Reply => {
  const order = message.json<Order>();
  if (order.id === "" || order.card === "") return Reply.invalid("an order needs an id, an item and a card");
  const known = kv.get(order.id);
  if (known.error || known.hasBody) return known;

  const warehouse = fastestWarehouse(order.item);
  if (warehouse === null) return Reply.fail(`no warehouse can send ${order.item}`);
  order.warehouse = warehouse;

  // The order is about to be written to disk, and the card's number must not be.
  const token = encrypt(order.card);
  if (token.error) return token;
  order.card = token.text();

  // Published first: if the host dies before the next line, the order is still fulfilled.
  const queued = publish("*fulfilment", "fulfil", order, { idempotencyKey: order.id });
  if (queued.error) return queued;
  const noted = kv.set(order.id, "accepted");
  return noted.error ? noted : Reply.text("accepted");
});

on("progress", (message: Message): Reply => {
  if (message.sender !== "/shop/fulfilment") return Reply.invalid("only fulfilment reports progress");
  const progress = message.json<Progress>();
  return kv.set(progress.id, progress.status);
});

on("status", (message: Message): Reply => {
  const status = kv.get(message.text());
  return status.error || status.hasBody ? status : Reply.invalid("there is no such order");
});
