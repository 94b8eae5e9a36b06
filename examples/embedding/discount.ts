// A tenant's plug-in. It can reach the app's price list, and nothing else.

import { invoke, Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

on("quote", (message: Message): Reply => {
  const price = invoke("/prices", "get", message.text());
  if (price.error) return Reply.invalid(price.error!.message);
  return Reply.text(((i32.parse(price.text()) * 9) / 10).toString());
});
