// A guest for the tests of publish and kv. It does what its message says, and replies with what came of it.

import { delivery, event, Headers, invoke, kv, Message, on, publish, Reply, spawn, stop } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

function header(message: Message, name: string): string {
  const value = message.headers.get(name);
  return value === null ? "" : value;
}

function told(reply: Reply): Reply {
  const error = reply.error;
  return error === null ? reply : Reply.text(`${error.code}: ${error.message}`);
}

on("get", (message: Message): Reply => told(kv.get(header(message, "key"))));
on("set", (message: Message): Reply => told(kv.set(header(message, "key"), message.bytes())));
on("remove", (message: Message): Reply => told(kv.remove(header(message, "key"))));

on("increment", (message: Message): Reply => {
  const reply = kv.increment(header(message, "key"), i64.parse(message.text()));
  return reply.error === null ? Reply.text(reply.json<i64>().toString()) : told(reply);
});

on("list", (message: Message): Reply => {
  const pages: string[] = [];
  let after: string | null = null;
  do {
    const page = kv.list(message.text(), after, 2);
    if (page.error !== null) return Reply.text(page.error!.code);
    pages.push(page.keys.join(" "));
    after = page.next;
  } while (after !== null);
  return Reply.text(pages.join(" | "));
});

on("set and trap", (message: Message): Reply => {
  kv.set("note", message.text());
  throw new Error("on purpose");
});

on("flood", (message: Message): Reply => {
  for (let count = i32.parse(message.text()); count > 0; count--) event("/services/kv", "increment", '{"key":"flood"}');
  return Reply.ok();
});

on("invoke", (message: Message): Reply => told(invoke(header(message, "to"), header(message, "as"), message.bytes())));
on("publish", (message: Message): Reply => told(publish(header(message, "to"), "note", message.bytes())));
on("stop", (message: Message): Reply => told(stop(message.text())));

on("publish with options", (message: Message): Reply => {
  const headers = new Headers().add("trace", "t1");
  return told(
    publish(message.text(), "note", "", {
      headers,
      priority: 7,
      delayMs: 60000,
      expiresMs: 90000,
      idempotencyKey: "k",
    }),
  );
});

on("spawn", (message: Message): Reply => {
  return told(spawn({ module: "clerk.ts", listen: message.text(), contacts: ["/services/kv"] }));
});

/** Traps on each attempt before the one that the body names. */
on("note", (message: Message): Reply => {
  const found = delivery(message);
  if (found === null) return Reply.text("not published");
  if (found.attempt < i32.parse(message.text())) throw new Error("not yet");
  return invoke("/witness", "saw", `${found.id} ${found.attempt} ${found.publishedAt} ${message.sender}`);
});
