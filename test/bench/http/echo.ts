import { Message, on, Reply } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

on("POST", (message: Message): Reply => Reply.bytes(message.bytes()));
