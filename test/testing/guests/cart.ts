import { configText, event, invoke, Message, on, onStart, ownPath, Reply, randomBytes } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";
export * from "./sums";

onStart(() => console.log("open at " + ownPath()));

on("checkout", (message: Message): Reply => {
  const charged = invoke("*billing", "charge", message.bytes());
  if (charged.error) return Reply.text("declined: " + charged.error!.code);
  for (let item = 0; item < 200; item++) event("/audit", "sold", item.toString());
  return charged;
});

on("stock", (message: Message): Reply => invoke("/services/kv", "get", message.bytes()));
on("later", (message: Message): Reply => event(ownPath(), "checkout", message.bytes()));

on("spin", (): Reply => {
  while (true) {}
});

class Item {
  price: i32 = 0;
}

export function priceOf(item: Item): i32 {
  return item.price;
}

export function setting(): string {
  return ownPath() + " " + configText() + " " + randomBytes(3).length.toString();
}

export function charge(): void {
  invoke("/billing", "charge");
}
