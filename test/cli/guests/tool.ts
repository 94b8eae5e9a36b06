import {
  configText,
  del,
  event,
  get,
  invoke,
  Message,
  on,
  ownPath,
  post,
  put,
  Reply,
  delete as remove,
  sleep,
} from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

export function secret(): i32 {
  return 42;
}

on("greet", (message: Message): Reply => Reply.text("Hello " + message.text() + "!"));
on("echo", (message: Message): Reply => Reply.bytes(message.bytes()));
on("nothing", (): Reply => Reply.ok());
on("fail", (message: Message): Reply => Reply.fail(message.text()));
on("self", (): Reply => Reply.text(ownPath() + " " + configText()));
on("odd\u202ename", (): Reply => Reply.ok());

on("headers", (message: Message): Reply => {
  const reply = Reply.text(message.cid);
  reply._headers = message.headers;
  return reply;
});

on("log", (message: Message): Reply => {
  console.log(message.text());
  return Reply.text(message.cid);
});

on("warn", (message: Message): Reply => {
  console.warn(message.text());
  return Reply.ok();
});

on("nap", (message: Message): Reply => {
  console.log("napping");
  const slept = sleep(u32.parse(message.text()));
  return slept.error ? slept : Reply.text("rested");
});

on("spin", (): Reply => {
  while (true) {}
});

/** The body is a verb, a path and a command, with spaces between. */
on("send", (message: Message): Reply => {
  const words = message.text().split(" ");
  if (words[0] === "get") return get(words[1], words[2], "Ada");
  if (words[0] === "post") return post(words[1], words[2], "Ada");
  if (words[0] === "put") return put(words[1], words[2], "Ada");
  if (words[0] === "delete") return remove(words[1], words[2], "Ada");
  if (words[0] === "del") return del(words[1], words[2]);
  if (words[0] === "event") return event(words[1], words[2], "Ada");
  return invoke(words[1], words[2], "Ada");
});
