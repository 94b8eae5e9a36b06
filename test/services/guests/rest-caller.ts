import {
  Call,
  Connection,
  FanIn,
  fanOut,
  Headers,
  invoke,
  invokeAsync,
  invokeWithRetry,
  Message,
  on,
  Params,
  Reply,
  RestOptions,
  RestReply,
  wait,
} from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

@json
class Charge {
  item: string = "";
  cents: i64 = 0;
}

const billing = new Connection("/billing");

function describe(reply: RestReply): Reply {
  const error = reply.error;
  if (error !== null) return Reply.text(`${reply.status} ${error.code}: ${error.message}`);
  const tags = reply.headers.getAll("x-tag").join("|");
  return Reply.text(`${reply.status} ${reply.isSuccess ? "good" : "bad"} [${tags}] ${reply.text()}`);
}

function phone(number: i32): RestOptions {
  return { params: new Params().add("phone_no", number.toString()) };
}

on("charge", (message: Message): Reply => {
  const reply = billing.send(message.json<Charge>(), {
    params: new Params()
      .add("phone_no", "555")
      .add("priority", "normal")
      .add("dry", "true")
      .add("n", "2")
      .add("n", "3"),
    headers: new Headers().add("X-Note", "für dich"),
  });
  const charged = reply.json<Charge>();
  charged.cents += 1;
  return Reply.json(charged);
});

on("methods", (_message: Message): Reply => {
  const replies = [
    billing.get(phone(1)),
    billing.head(phone(2)),
    billing.post("a", phone(3)),
    billing.put("b", phone(4)),
    billing.patch(new Uint8Array(1).fill(255), phone(5)),
    billing.delete(phone(6)),
    billing.options(phone(7)),
    billing.request("DELETE", "c", phone(8)),
  ];
  return Reply.text(replies.map<string>((reply: RestReply): string => reply.status.toString()).join(" "));
});

on("get", (message: Message): Reply => describe(billing.get({ params: new Params().add("phone_no", message.text()) })));

on("proxy", (_message: Message): Reply => billing.get(phone(1)));

on("many", (message: Message): Reply => {
  const cids: string[] = [];
  for (let index = 0; index < i32.parse(message.text()); index++) {
    cids.push(invokeAsync("/billing", "GET", "", { headers: phone(index).toHeaders() }).text());
  }
  return Reply.text(cids.filter((cid: string): bool => RestReply.from(wait(cid)).isSuccess).length.toString());
});

on("fanOut", (_message: Message): Reply => {
  const reply = fanOut([Call.to("/billing", "GET", "", { headers: phone(1).toHeaders() })]);
  return describe(RestReply.from(FanIn.from(reply).outcomes[0].reply));
});

on("retry", (_message: Message): Reply => {
  return describe(
    RestReply.from(invokeWithRetry("/billing", "GET", "", { headers: phone(1).toHeaders(), delayMs: 0 })),
  );
});

on("spawn", (message: Message): Reply => invoke("/services/rest", "spawn", message.bytes()));

on("load", (message: Message): Reply => invoke("/services/wasm", "load", message.bytes()));
