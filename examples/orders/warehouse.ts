// Stands in for a warehouse's own system.

import { config, Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

@json
class Settings {
  items: string[] = [];
  /** How long a delivery takes. */
  days: i32 = 0;
}

on("quote", (message: Message): Reply => {
  const settings = config<Settings>();
  return settings.items.includes(message.text()) ? Reply.json(settings.days) : Reply.fail("out of stock");
});

on("ship", (message: Message): Reply => {
  console.log(`sending order ${message.text()}`);
  return Reply.ok();
});
