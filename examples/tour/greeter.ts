import { Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

on("greet", (message: Message): Reply => Reply.text("Hello " + message.text() + "!"));
