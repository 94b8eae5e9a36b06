import { event, Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

/** Exported for its test. Services and people can call only what is given to `on`. */
export function greeting(names: string[]): string {
  return "Hello " + names.join(" and ") + "!";
}

on("greet", (message: Message): Reply => {
  const names = message.text();
  if (names === "") return Reply.invalid("say whom to greet");
  console.log("greeting " + names);
  event("/audit", "greeted", names);
  return Reply.text(greeting(names.split(",")));
});
