/** Keeps people. */
import {
  config,
  decode,
  fromMap,
  invoke,
  JSON,
  JsonValue,
  Message,
  on,
  onStart,
  Reply,
  refuse,
  replyWith,
  response,
  toJson,
  toMap,
} from "ringfence/guest-sdk";
import { Account, Everything, Page, User as Person, Phone, trail } from "./util/people";

export * from "ringfence/guest-sdk/exports";

const CREATE = "create";

onStart(() => console.warn("started"));

/**
 * Adds a person.
 * @status 201 They were added.
 * @status 409 The name is taken.
 */
on<Person, Person>(CREATE, (person: Person, message: Message): Person => {
  trail.push(`handler ${message.command}`);
  response().withStatus(201).withHeader("location", `/people/${person.id}`);
  return person;
});

function same(everything: Everything): Everything {
  return everything;
}

on<Everything, Everything>("echo", same);
on<JsonValue, JsonValue>("any", (value: JsonValue): JsonValue => value);
on<f64[], f64[]>("doubles", (values: f64[]): f64[] => values);
on<string, string>("text", (text: string): string => text);
on<Phone[], void>("register", (): void => {});
on<Message, Page<Phone>>("page", (): Page<Phone> => ({ items: [{ imei: "1" }] }));

on<string, Person>("odd", (what: string): Person => {
  if (what === "missing") return refuse<Person>("nobody is called that", 404);
  if (what === "broken") return refuse<Person>("the books are closed", 503);
  if (what === "moved") return replyWith<Person>(Reply.ok().withStatus(303).withHeader("location", "/elsewhere"));
  const account = new Account();
  if (what !== "unset") account.name = "Ada";
  if (what === "cycle") account.boss = account;
  if (what === "crash") throw new Error("as asked");
  return account;
});

on<Person, Person>("relay", (person: Person): Person => {
  const created = decode<Person>(invoke("/other", "create", person));
  if (created.error !== null) return refuse<Person>(`${created.error!.code}: ${created.error!.message}`, 502);
  return created.value;
});

on<Person, Reply>("map", (person: Person): Reply => {
  const map = toMap(person);
  const first = map.get("phones").list![0].map!.get("imei").text;
  map.set("id", JsonValue.from(map.get("id").to<i64>() - 1));
  return Reply.text(`${map.keys().join(",")} ${first} ${toJson(fromMap<Person>(map).id)}`);
});

/** The hooks that ran since it was last asked. */
on("trail", (_message: Message): Reply => Reply.json(trail.splice(0)));
on("untyped", (message: Message): Reply => Reply.json(message.json<Everything>()));
on("library", (message: Message): Reply => Reply.text(JSON.stringify(JSON.parse<Person[]>(message.text()))));
on("quote", (message: Message): Reply => Reply.text(JSON.stringify(message.text())));
on("config", (_message: Message): Reply => Reply.json(config<Everything>()));
