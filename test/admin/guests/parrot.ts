import { configText, invoke, Message, on, onStart, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

// With a path for its config, it comes up only if somebody is there.
onStart((): void => {
  const config = configText();
  if (config.startsWith('"/') && invoke(config.slice(1, -1), "say").error) throw new Error("nobody is at " + config);
});

on("say", (message: Message): Reply => Reply.bytes(message.bytes()));

on("log", (message: Message): Reply => {
  console.log(message.text());
  return Reply.ok();
});

on("fail", (message: Message): Reply => Reply.fail(message.text()));

on("crash", (message: Message): Reply => {
  throw new Error(message.text());
});

// The body is a target, a command and a body, with a space after the first two.
on("relay", (message: Message): Reply => {
  const words = message.text().split(" ");
  const reply = invoke(words[0], words[1], words.slice(2).join(" "));
  return reply.error ? Reply.text(reply.error!.code + ": " + reply.error!.message) : reply;
});

on('<img src=x onerror="document.title=1">', (_message: Message): Reply => Reply.ok());
