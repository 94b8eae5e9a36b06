// A guest that does as it is told. A body of the form "word word rest" gives a command its
// arguments, so that one message can script a whole chain: "/b invoke /c echo hi".

import {
  configText,
  event,
  grant,
  Headers,
  invoke,
  invokeAsync,
  listen,
  Message,
  on,
  onStart,
  ownPath,
  Reply,
  randomBytes,
  revoke,
  sleep,
  spawn,
  stop,
  unlisten,
  wait,
} from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

const recorded: string[] = [];
const kept: Uint8Array[] = [];
let count = 0;

function word(text: string, index: i32): string {
  const words = text.split(" ");
  return index < words.length ? words[index] : "";
}

function after(text: string, words: i32): string {
  return text.split(" ").slice(words).join(" ");
}

function told(reply: Reply): string {
  const error = reply.error;
  return error ? `!${error.code}: ${error.message}` : reply.hasBody ? reply.text() : "ok";
}

function spinFor(millis: i64): void {
  const until = Date.now() + millis;
  while (Date.now() < until) count += 0;
}

/** Does the steps in a script, which are joined by " ; ", and tells how the last one went. */
function perform(script: string): string {
  const steps = script.split(" ; ");
  let result = "";
  for (let index = 0; index < steps.length; index++) result = step(word(steps[index], 0), after(steps[index], 1));
  return result;
}

function step(verb: string, rest: string): string {
  if (verb === "invoke") return told(invoke(word(rest, 0), word(rest, 1), after(rest, 2)));
  if (verb === "event") return told(event(word(rest, 0), word(rest, 1), after(rest, 2)));
  if (verb === "join") return told(wait(invokeAsync(word(rest, 0), word(rest, 1), after(rest, 2)).text()));
  if (verb === "listen") return told(listen(rest));
  if (verb === "unlisten") return told(unlisten(rest));
  if (verb === "grant") return told(grant(rest));
  if (verb === "revoke") return told(revoke(rest));
  if (verb === "stop") return told(stop(rest));
  if (verb === "sleep") return told(sleep(u32.parse(rest)));
  if (verb === "child") return told(spawn({ module: "actor.ts", listen: rest }));
  if (verb === "spinFor") spinFor(i64.parse(rest));
  else if (verb === "spin") while (true) count++;
  else if (verb === "abort") throw new Error(rest);
  else if (verb === "record") recorded.push(rest);
  else if (verb === "log") console.log(rest);
  return rest;
}

function depth(levels: i32, workAtBottom: i64): i32 {
  if (levels > 0) return (depth(levels - 1, workAtBottom) * 31 + levels) % 1000003;
  spinFor(workAtBottom);
  return 1;
}

onStart(() => {
  const config = configText();
  if (config.startsWith('"')) recorded.push(perform(config.slice(1, -1)));
});

on("do", (message: Message): Reply => Reply.text(perform(message.text())));
on("invoke", (message: Message): Reply => Reply.text(step("invoke", message.text())));
on("echo", (message: Message): Reply => Reply.bytes(message.bytes()));
on("ok", (_: Message): Reply => Reply.ok());
on("fail", (message: Message): Reply => Reply.fail(message.text()));
on("invalid", (message: Message): Reply => Reply.invalid(message.text()));
on("relay", (message: Message): Reply => invoke(message.headers.get("to")!, "echo", message.bytes()));
on("count", (_: Message): Reply => Reply.text((++count).toString()));
on("héllo 🌍", (message: Message): Reply => Reply.text(message.command));
on("who", (message: Message): Reply => Reply.text(`${ownPath()} ${message.target} ${message.sender} ${message.cid}`));
on("config", (_: Message): Reply => Reply.text(configText()));
on("recorded", (_: Message): Reply => Reply.text(recorded.join(",")));
on("bytes", (message: Message): Reply => Reply.bytes(new Uint8Array(i32.parse(message.text()))));
on(
  "chance",
  (_: Message): Reply => Reply.text(`${Date.now()} ${Math.random()} ${randomBytes(70000).slice(69984).join("-")}`),
);
on(
  "deep",
  (message: Message): Reply =>
    Reply.text(depth(i32.parse(word(message.text(), 0)), i64.parse(word(message.text(), 1))).toString()),
);

on("record", (message: Message): Reply => {
  recorded.push(message.text());
  return Reply.ok();
});

on("tick", (message: Message): Reply => {
  recorded.push(message.sender);
  return Reply.ok();
});

on("headers", (message: Message): Reply => {
  const reply = Reply.ok();
  const headers = message.headers;
  for (let index = 0; index < headers.size; index++) reply.withHeader(headers.names[index], headers.values[index]);
  return reply;
});

on("withHeader", (message: Message): Reply => {
  const headers = new Headers().add(word(message.text(), 1), "x");
  return Reply.text(told(invoke(word(message.text(), 0), "echo", "sent", { headers })));
});

on("within", (message: Message): Reply => {
  const text = message.text();
  return Reply.text(
    told(invoke(word(text, 1), word(text, 2), after(text, 3), { timeoutMs: u32.parse(word(text, 0)) })),
  );
});

on("hoard", (_: Message): Reply => {
  while (true) kept.push(new Uint8Array(1 << 20));
});

/** "count target command": numbered events, stopping at the first refusal. Tells how many were accepted. */
on("flood", (message: Message): Reply => {
  const text = message.text();
  const total = i32.parse(word(text, 0));
  const target = word(text, 1);
  const command = word(text, 2);
  for (let sent = 0; sent < total; sent++) {
    const error = event(target, command, sent.toString()).error;
    if (error) return Reply.text(`${sent} ${error.code}`);
  }
  return Reply.text(total.toString());
});

/** Does a step again and again, for ever. */
on("forever", (message: Message): Reply => {
  const verb = word(message.text(), 0);
  const rest = after(message.text(), 1);
  while (true) step(verb, rest);
});

/** Starts calls in the background until one is refused. */
on("scatter", (message: Message): Reply => {
  let started = 0;
  let error = invokeAsync(message.text(), "echo").error;
  for (; !error; started++) error = invokeAsync(message.text(), "echo").error;
  return Reply.text(`${started} ${error!.code}`);
});

on("again", (_: Message): Reply => {
  count++;
  event(ownPath(), "again");
  event(ownPath(), "again");
  return Reply.ok();
});
