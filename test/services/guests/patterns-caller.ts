// Starts calls in every way that does not wait, and reports outcomes as the SDK reads them.

import {
  Call,
  Callback,
  event,
  FanIn,
  fanOut,
  Headers,
  invoke,
  invokeAsync,
  invokeWithRetry,
  Message,
  Outcome,
  on,
  ownPath,
  parallel,
  Reply,
  wait,
} from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

@json
class Order {
  targets: string[] = [];
  timeoutMs: u32 = 0;
  /** Where outcomes go. Empty waits for them. */
  to: string = "";
  tag: string = "";
  attempts: u32 = 3;
  delayMs: u32 = 0;
  retryOn: string[] = [];
}

function callback(order: Order, command: string): Callback | null {
  if (order.to === "") return null;
  return { target: order.to, command };
}

function calls(order: Order): Call[] {
  const list: Call[] = [];
  for (let index = 0; index < order.targets.length; index++) {
    const headers = new Headers().add("place", index.toString());
    list.push(Call.to(order.targets[index], "work", `für ${index} 🙂`, { headers }));
  }
  return list;
}

function orCode(reply: Reply): Reply {
  const error = reply.error;
  return error === null ? reply : Reply.text(`${error.code}: ${error.message}`);
}

function report(outcome: Outcome): void {
  const error = outcome.error;
  const headers = new Headers()
    .add("source", outcome.source)
    .add("target", outcome.target)
    .add("command", outcome.command)
    .add("cid", outcome.cid)
    .add("ok", outcome.ok ? "yes" : "no")
    .add("hasBody", outcome.reply.hasBody ? "yes" : "no")
    .add("error", error === null ? "" : `${error.code}: ${error.message}`)
    .add("times", `${outcome.startedAt} ${outcome.endedAt}`)
    .add("pattern", outcome.pattern)
    .add("tag", outcome.tag)
    .add("index", outcome.index.toString())
    .add("attempts", outcome.attempts.toString())
    .add("colours", outcome.reply.headers.getAll("colour").join("|"));
  event("/report", "outcome", outcome.reply.bytes(), { headers });
}

function summary(fanIn: FanIn): string {
  const parts = fanIn.outcomes.map<string>((each: Outcome): string => (each.ok ? each.reply.text() : each.error!.code));
  return `${fanIn.tag} ${fanIn.ok ? "ok" : "not ok"}: ${parts.join(", ")}`;
}

on("each", (message: Message): Reply => {
  report(Outcome.from(message));
  return Reply.ok();
});

on("all", (message: Message): Reply => event("/report", "all", summary(FanIn.from(message))));

on("async", (message: Message): Reply => {
  const order = message.json<Order>();
  return orCode(
    invokeAsync(order.targets[0], "work", "x", { timeoutMs: order.timeoutMs, callback: callback(order, "each") }),
  );
});

on("several", (message: Message): Reply => {
  const cids = message
    .json<Order>()
    .targets.map<string>((target: string): string => invokeAsync(target, "work").text());
  const texts: string[] = [];
  for (let index = cids.length - 1; index >= 0; index--) texts.push(orCode(wait(cids[index])).text());
  return Reply.text(texts.join(", "));
});

on("wait", (message: Message): Reply => orCode(wait(message.text())));

on("flood", (message: Message): Reply => {
  for (let count = 0; count < 10000; count++) {
    const error = invokeAsync(message.text(), "work").error;
    if (error !== null) return Reply.text(`${error.code} after ${count}`);
  }
  return Reply.text("never refused");
});

on("fanOut", (message: Message): Reply => {
  const order = message.json<Order>();
  const reply = fanOut(calls(order), {
    onEach: callback(order, "each"),
    callback: callback(order, "all"),
    timeoutMs: order.timeoutMs,
    tag: order.tag,
  });
  return reply.error === null && order.to === "" ? Reply.text(summary(FanIn.from(reply))) : orCode(reply);
});

on("parallel", (message: Message): Reply => {
  const order = message.json<Order>();
  return orCode(parallel(calls(order), { onEach: callback(order, "each"), tag: order.tag }));
});

on("retry", (message: Message): Reply => {
  const order = message.json<Order>();
  return orCode(
    invokeWithRetry(order.targets[0], "work", order, {
      attempts: order.attempts,
      delayMs: order.delayMs,
      retryOn: order.retryOn,
      timeoutMs: order.timeoutMs,
      callback: callback(order, "each"),
      tag: order.tag,
    }),
  );
});

on("raw", (message: Message): Reply => orCode(invoke("/services/patterns", "fanOut", message.bytes())));

on("work", (message: Message): Reply => Reply.text(`${ownPath()} for ${message.sender}`));

on("trap", (_message: Message): Reply => {
  throw new Error("on purpose");
});
