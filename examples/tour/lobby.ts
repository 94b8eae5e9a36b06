import { event, invoke, Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

on("arrive", (message: Message): Reply => {
  // This instance waits here; its thread does not.
  const greeting = invoke("*greeter", "greet", message.bytes());
  event("*visits", "visited", message.bytes());
  return greeting;
});
