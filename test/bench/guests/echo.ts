import { event, invoke, Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

const BODY = new Uint8Array(64).fill(120);
let heard = 0;

on("echo", (message: Message): Reply => Reply.bytes(message.bytes()));

on("hear", (message: Message): Reply => {
  heard += message.bytes().length >> 6;
  return Reply.ok();
});

on("heard", (_: Message): Reply => Reply.text(heard.toString()));

/** Invokes `/callee` as many times as the body says, and tells how many answered. */
on("invokes", (message: Message): Reply => {
  let answered = 0;
  for (let left = i32.parse(message.text()); left > 0; left--) {
    answered += invoke("/callee", "echo", BODY).bytes().length >> 6;
  }
  return Reply.text(answered.toString());
});

/** Sends `/callee` as many events as the body says, and tells how many it has heard in all. */
on("events", (message: Message): Reply => {
  for (let left = i32.parse(message.text()); left > 0; left--) event("/callee", "hear", BODY);
  return invoke("/callee", "heard");
});

on("spin", (_: Message): Reply => {
  while (true) heard++;
});
