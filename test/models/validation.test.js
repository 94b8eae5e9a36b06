import { expect, test } from "vitest";
import { describeService } from "../support/host.js";
import { ADA, startTyped, TYPED } from "./setting.js";

const bytes = (text) => Buffer.from(text, "latin1");

test("a missing key takes its default, a null stays null, and the output has every field", async () => {
  const { ask } = await startTyped();
  expect(await ask("create", { user_name: "Ada" })).toBe(JSON.stringify(ADA));
  const nulls = { user_name: "Ada", nickname: null, age: null };
  expect(JSON.parse(await ask("create", nulls))).toEqual({ ...ADA, ...nulls });
  const zeros = { user_name: "", nickname: "", age: 0 };
  expect(JSON.parse(await ask("create", zeros))).toEqual({ ...ADA, ...zeros });
  expect(await ask("page")).toBe('{"items":[{"imei":"1","kind":1,"carrier":""}]}');
});

test("white space, a byte-order mark, escaped keys, any order and unknown keys are all read", async () => {
  const { ask } = await startTyped();
  const body =
    '\ufeff\r\n{ "extra" : [ {"a": [1e999, null]} ],\t"checks": 1, "secret": "x", "user\\u005fname" : "Ada" , "id":0 }\n';
  expect(JSON.parse(await ask("create", body))).toEqual(ADA);
  expect(JSON.parse(await ask("trail"))[0]).toBe("user Ada 7 kept");
});

const I64 = "expected an integer from -9223372036854775808 to 9223372036854775807";
const BAD_STRING = "a string has a bad escape, a control character, or bytes that are not UTF-8";
const REFUSALS = [
  ["create", "", "/user_name: is required"],
  ["create", '{"user_name":"a","phones":[{"imei":"1"},{}]}', "/phones/1/imei: is required"],
  ["create", '{"user_name":"a","phones":[{"imei":5}]}', "/phones/0/imei: expected a string, got a number"],
  ["create", '{"user_name":"a","phones":[null]}', "/phones/0: expected an object, got null"],
  ["create", '{"user_name":"a","phones":{}}', "/phones: expected a list, got an object"],
  ["create", '{"user_name":"a","phones":null}', "/phones: expected a list, got null"],
  ["create", '{"user_name":"a","phones":[{"imei":"1","kind":3}]}', "/phones/0/kind: expected one of 1, 2"],
  ["create", '{"user_name":"a","boss":{"user_name":true}}', "/boss/user_name: expected a string, got a boolean"],
  ["create", '{"user_name":null}', "/user_name: expected a string, got null"],
  ["create", '{"user_name":"a","user_name":"b"}', "/user_name: is given twice"],
  ["create", '{"user_name":"a","age":256}', "/age: expected an integer from 0 to 255"],
  ["create", "[]", "the body: expected an object, got a list"],
  ["create", '{"user_name":"a"} x', "the body: the JSON goes wrong at byte 18"],
  ["create", '{"user_name":"a",}', "the body: the JSON goes wrong at byte 17"],
  ["create", '{"user_name":"a', "/user_name: the JSON ends too soon"],
  ["register", "[{}]", "/0/imei: is required"],
  ["register", "", "the body: the JSON ends too soon"],
  ["echo", '{"signed":"1"}', "/signed: expected an integer, got a string"],
  ["echo", '{"signed":9223372036854775808}', `/signed: ${I64}`],
  ["echo", '{"signed":-9223372036854775809}', `/signed: ${I64}`],
  ["echo", '{"signed":1.5}', `/signed: ${I64}`],
  ["echo", '{"signed":1e99999999999999999999999}', `/signed: ${I64}`],
  ["echo", '{"signed":01}', "/signed: the JSON goes wrong at byte 10"],
  ["echo", '{"unsigned":18446744073709551616}', "/unsigned: expected an integer from 0 to 18446744073709551615"],
  ["echo", '{"count":-1}', "/count: expected an integer from 0 to 4294967295"],
  ["echo", '{"tiny":-129}', "/tiny: expected an integer from -128 to 127"],
  ["echo", '{"double":1e309}', "/double: the number is too large"],
  ["echo", '{"single":1e39}', "/single: the number is too large"],
  ["echo", '{"flag":1}', "/flag: expected true or false, got a number"],
  ["echo", '{"grid":[[1],[2,"3"]]}', "/grid/1/1: expected an integer, got a string"],
  ["echo", '{"kinds":[1,0]}', "/kinds/1: expected one of 1, 2"],
  ["echo", '{"scores":{"a/b~":null}}', "/scores/a~1b~0: expected an integer, got null"],
  ["echo", '{"scores":{"a":1,"a":2}}', "/scores/a: is given twice"],
  ["echo", '{"when":"2031-02-29T00:00:00Z"}', '/when: expected a date and time such as "2030-01-31T09:00:00Z"'],
  ["echo", '{"when":"9999-12-31T23:59:59-01:00"}', "/when: expected a year from 0000 to 9999, in UTC"],
  ["echo", '{"when":"0000-01-01T00:00:00+01:00"}', "/when: expected a year from 0000 to 9999, in UTC"],
  ...["\\x", "\\u12", "\n", "\xff", "\xc0\xaf", "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xe2\x82"].map((text) => [
    "echo",
    bytes(`{"text":"${text}"}`),
    `/text: ${BAD_STRING}`,
  ]),
  ["text", bytes("\xff"), "the body: is not UTF-8"],
];

test("bad input is refused with its field named, and no hook or handler runs", async () => {
  const { ask, refusal } = await startTyped();
  for (const [command, body, why] of REFUSALS)
    expect.soft(await refusal(command, body), `${body}`).toBe(`invalid: ${why}`);
  expect(await ask("trail")).toBe("[]");
});

test("depth and length bring a short refusal, not a trap", async () => {
  const { host, ask, refusal } = await startTyped();
  for (const body of ['{"inner":', '{"any":[', '{"raw":[', '{"unknown":{"a":'].map((text) => text.repeat(100_000))) {
    expect(await refusal("echo", body)).toMatch(/^invalid: \/.*: it nests more than 128 deep/);
  }
  expect((await refusal("echo", { scores: { ["k".repeat(100_000)]: "" } })).length).toBeLessThan(200);
  expect(await refusal("echo", `{"signed":${"9".repeat(1_000_000)}}`)).toContain(I64);
  expect(await ask("doubles", `[0.${"0".repeat(1_000_000)}1e1000001, 0.${"3".repeat(1_000_000)}]`)).toBe(
    `[1,${1 / 3}]`,
  );
  const deepest = `${"[".repeat(128)}${"]".repeat(128)}`;
  expect(await ask("any", deepest)).toBe(deepest);
  expect((await describeService(host, "/people")).restarts).toBe(0);
});

test("hooks run once each, inner ones first, and may change the data or call a service", async () => {
  const { host, ask } = await startTyped({ contacts: ["/carriers"] });
  host.listen("/carriers", () => "Acme");
  const body = { phones: [{ imei: "1" }, { imei: "ask" }], boss: { user_name: "Bo" }, user_name: " Ada " };
  const created = JSON.parse(await ask("create", body));
  expect(created).toMatchObject({ user_name: "Ada", phones: [{ carrier: "" }, { carrier: "Acme" }] });
  const trail = ["phone 1", "phone ask", "user Bo 7 kept", "user  Ada  7 kept", "handler create"];
  expect(JSON.parse(await ask("trail"))).toEqual(trail);
});

test("a hook's refusal names its object or field, and ends the work", async () => {
  const { ask, refusal } = await startTyped();
  const phones = [{ imei: "1" }, { imei: "stolen" }, { imei: "3" }];
  expect(await refusal("create", { user_name: "a", phones })).toBe("invalid: /phones/1/imei: is on the block list");
  expect(JSON.parse(await ask("trail"))).toEqual(["phone 1", "phone stolen"]);
  expect(await refusal("create", { user_name: "a", boss: { user_name: "root" } })).toBe(
    "invalid: /boss: that name is taken",
  );
  expect(await refusal("create", { user_name: "root" })).toBe("invalid: that name is taken");
});

test("events and published messages are checked too", async () => {
  const { host, ask } = await startTyped();
  await host.event("/people", "create", { user_name: 1 });
  await host.publish("/people", "create", { user_name: "a", phones: [{}] });
  const logs = () => host.logged.map(({ text }) => text).join("\n");
  await expect.poll(logs).toContain("/user_name: expected a string");
  await expect.poll(logs).toContain("/phones/0/imei: is required");
  expect(await ask("trail")).toBe("[]");
});

test("a handler can refuse, and an output that breaks its model is a failure", async () => {
  const { host, ask, refusal } = await startTyped();
  expect(await refusal("odd", "missing")).toBe("invalid: nobody is called that");
  expect(await refusal("odd", "broken")).toBe("failed: the books are closed");
  expect(await refusal("odd", "unset")).toBe("failed: the output has no JSON form: /user_name was never set");
  expect(await refusal("odd", "cycle")).toMatch(/^failed: .*\/boss\/boss.* or holds itself$/);
  expect(JSON.parse(await ask("odd", "a subclass keeps its password"))).toEqual(ADA);
  expect((await host.invoke("/people", "register", [])).hasBody).toBe(false);
});

test("services pass models to each other, and a bad reply is an error", async () => {
  const { host, ask, refusal } = await startTyped({ contacts: ["/other"] });
  expect(await refusal("relay", ADA)).toMatch(/^failed: not-found: /);
  const liar = host.listen("/other", () => ({ user_name: "a", phones: [{ imei: 1 }] }));
  expect(await refusal("relay", ADA)).toBe("failed: invalid: /phones/0/imei: expected a string, got a number");
  await liar.close();
  await host.spawn({ module: TYPED, listen: "/other" });
  const body = JSON.stringify({ ...ADA, user_name: "𝒜da" }).replace('"id":0', '"id":9007199254740993');
  expect(await ask("relay", body)).toBe(body);
});

test("a model becomes a generic map, and comes back", async () => {
  const { ask } = await startTyped();
  const text = await ask("map", '{"id":9223372036854775807,"user_name":"a","phones":[{"imei":"42"}]}');
  expect(text).toBe("id,user_name,nickname,note,age,phones,boss 42 9223372036854775806");
});

test("json<T>(), config<T>() and the JSON namespace follow the same rules", async () => {
  const { ask, refusal } = await startTyped({ config: { tiny: 5, names: [null] } });
  expect(JSON.parse(await ask("config"))).toMatchObject({ tiny: 5, single: 0.5, names: [null] });
  expect(await ask("untyped", ' { "unsigned" : 18446744073709551615 } ')).toContain('"unsigned":18446744073709551615,');
  const people = JSON.parse(await ask("library", '[ {"user_name": "Ada", "age": null} , {"user_name":"abc😀\\"}"} ]'));
  expect(people).toEqual([
    { ...ADA, age: null },
    { ...ADA, user_name: 'abc😀"}' },
  ]);
  for (let before = 0; before < 8; before++) {
    const text = `${"x".repeat(before)}😀${"y".repeat(12)}`;
    expect(await ask("quote", text)).toBe(JSON.stringify(text));
  }
  expect(await refusal("untyped", { grid: [[null]] })).toMatch(
    /^trapped: .*no Everything: \/grid\/0\/0: expected an integer/,
  );
});
