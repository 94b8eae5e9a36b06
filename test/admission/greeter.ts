import { event, invoke, Message, on, onStart, ownPath, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

onStart(() => console.log(`up at ${ownPath()}`));

on("greet", (message: Message): Reply => {
  const reply = Reply.text(`Hello ${message.text()}, from ${message.sender}!`);
  reply.headers.set("greeted", message.cid);
  return reply;
});

on("relay", (message: Message): Reply => {
  const reply = invoke(message.text(), "greet", "Ada");
  if (reply.error) return Reply.fail(`no luck: ${reply.error!.code}`);
  event("/audit", "greeted", reply.text());
  return reply;
});
