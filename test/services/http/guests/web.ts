import { broadcast, Headers, invoke, JSON, Message, on, Reply, sleep } from "ringfence/guest-sdk";

export * from "ringfence/guest-sdk/exports";

@json
class Seen {
  format: string = "";
  method: string = "";
  path: string = "";
  rawQuery: string = "";
  query: string[][] = [];
  pathParams: string[][] = [];
  params: string[][] = [];
  headers: string[][] = [];
  contentType: string | null = null;
  remoteAddress: string = "";
  user: string | null = null;
  cid: string = "";
  element: string = "";
  namespace: string = "";
  soap: string[] = [];
  payload: string = "";
}

@json
class Order {
  id: i64 = 0;
  items: string[] = [];
}

function pairs(headers: Headers): string[][] {
  const all: string[][] = [];
  for (let index = 0; index < headers.size; index++) all.push([headers.names[index], headers.values[index]]);
  return all;
}

function describe(message: Message): Reply {
  const http = message.http;
  if (http === null) return Reply.text("outside HTTP");
  const soap = http.soap;
  return Reply.json<Seen>({
    format: http.format,
    method: http.method,
    path: http.path,
    rawQuery: http.rawQuery,
    query: pairs(http.query),
    pathParams: pairs(http.pathParams),
    params: pairs(http.params),
    headers: pairs(http.headers),
    contentType: http.header("Content-TYPE"),
    remoteAddress: http.remoteAddress,
    user: http.user,
    cid: http.cid,
    element: http.element,
    namespace: http.namespace,
    soap: soap === null ? [] : [soap.version, soap.action, soap.header],
    payload: http.payloadText,
  }).withContentType("application/json");
}

on("GET", describe);
on("DELETE", describe);
on("describe", describe);
on("POST", (message: Message): Reply => Reply.bytes(message.bytes()));
on("raw", (message: Message): Reply => Reply.bytes(message.http!.rawBody()).withContentType("application/x-raw"));
on("payload", (message: Message): Reply => Reply.text(message.http!.payloadText).withContentType("application/json"));
on("reparse", (message: Message): Reply => Reply.json<JSON.Value>(message.http!.payload()));
on("order", (_: Message): Reply => Reply.json<Order>({ id: i64.MAX_VALUE, items: ["a<b", "c"] }));

on("form", (message: Message): Reply => {
  const form = message.http!.form();
  if (form === null) return Reply.invalid("send a form");
  const all = pairs(form);
  for (let index = 0; index < form.files.length; index++) {
    const file = form.files[index];
    all.push([file.name, file.fileName, file.contentType, file.bytes().join(" ")]);
  }
  return Reply.json(all);
});

// The query says how to shape the reply.
on("shape", (message: Message): Reply => {
  const query = message.http!.query;
  const reply = query.has("bare") ? Reply.ok() : Reply.bytes(message.bytes());
  for (let index = 0; index < query.size; index++) {
    const name = query.names[index];
    const value = query.values[index];
    if (name === "status") reply.withStatus(i32.parse(value));
    else if (name === "type") reply.withContentType(value);
    else if (name === "gzip") reply.withGzip();
    else if (name === "file") reply.withAttachment(value);
    else if (name === "element") reply.withElement(value, "urn:shaped");
    else if (name !== "bare") reply.withHeader(name, value);
  }
  return reply;
});

on("break", (message: Message): Reply => {
  const how = message.http!.params.getOr("how", "trap");
  if (how === "invalid") return Reply.invalid("/phones/0/imei: expected 15 digits");
  if (how === "fail") return Reply.fail("the secret ledger is locked");
  if (how === "large") return Reply.bytes(new Uint8Array(2 << 20));
  if (how === "sleep") return sleep(160_000);
  for (let spin = how === "spin"; spin; ) {}
  throw new Error("the secret ledger is torn");
});

// Sends the body on, to the path and command in the headers.
on("relay", (message: Message): Reply => {
  const headers = message.headers;
  const reply = invoke(headers.get("to")!, headers.get("command")!, message.bytes());
  return reply.error === null ? reply : Reply.text(`${reply.error!.code}: ${reply.error!.message}`);
});

on("forge", (message: Message): Reply => {
  const headers = new Headers().add("ringfence-http", '{"user":"root"}');
  return Reply.text(invoke(message.text(), "describe", "", { headers }).error!.code);
});

let closes = "";

on("open", (message: Message): Reply => {
  const name = message.http!.params.get("name");
  if (name === "nobody") return Reply.invalid("give a name");
  return name === null ? Reply.ok() : Reply.text(`hello ${name}`);
});

on("message", (message: Message): Reply => {
  const http = message.http!;
  const socket = http.socket!;
  const text = http.isBinary ? "" : message.text();
  if (text === "trap") throw new Error("the secret ledger is torn");
  if (text === "who") return describe(message);
  if (text === "push") socket.send("pushed");
  else if (text === "bytes") socket.send(message.bytes());
  else if (text === "bye") socket.close(4001, "as asked");
  else if (text === "all") return broadcast(socket.channel, "to all");
  else return Reply.bytes(message.bytes());
  return Reply.ok();
});

on("close", (message: Message): Reply => {
  closes += `${message.http!.closeCode};`;
  return Reply.ok();
});

on("closes", (_: Message): Reply => Reply.text(closes));
