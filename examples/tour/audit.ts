import { listen, Message, on, onStart, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

// An instance keeps its memory between messages.
let visits = 0;

onStart(() => {
  listen("*visits");
});

on("visited", (_: Message): Reply => {
  visits++;
  return Reply.ok();
});

on("count", (_: Message): Reply => Reply.text(visits.toString()));
