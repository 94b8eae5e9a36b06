import { invoke, Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

let turns: u64 = 0;

on("spin", (_: Message): Reply => {
  while (true) turns++;
});

on("pry", (_: Message): Reply => invoke("*audit", "count"));

on("turns", (_: Message): Reply => Reply.text(turns.toString()));
