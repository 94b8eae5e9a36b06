import { expect, test } from "vitest";
import { ADA, startTyped } from "./setting.js";

async function serve(...channels) {
  const { host, ask } = await startTyped({}, { api: { type: "bearer", token: "sesame" } });
  for (const spec of channels) await host.invoke("/services/http", "spawn", { echo: "/people", ...spec });
  const send = (path, body, headers) => fetch(host.url + path, { method: "POST", body, headers, redirect: "manual" });
  const why = async (path, body) => {
    const response = await send(path, body);
    return `${response.status} ${(await response.json()).message}`;
  };
  return { host, ask, send, why };
}

test("path and query params fill fields, converted to their types", async () => {
  const { send, why } = await serve({ route: "/all/{signed}", invoke: "echo" });
  const query =
    "flag=true&tiny=-08&double=1e3&text=%F0%9F%98%80+%22&doubles=1&doubles=2.5&kinds=2&when=2030-01-31&inner=&other=1";
  const text = await (await send(`/all/9007199254740993?${query}`)).text();
  expect(text).toContain('"signed":9007199254740993,');
  const filled = { flag: true, tiny: -8, double: 1000, text: '😀 "', doubles: [1, 2.5], kinds: [2], inner: null };
  expect(JSON.parse(text)).toMatchObject({ ...filled, when: "2030-01-31T00:00:00.000Z", single: 0.5 });
  expect(await why("/all/seven")).toBe("400 /signed: expected an integer");
  expect(await why("/all/1?tiny=")).toBe("400 /tiny: expected an integer");
  expect(await why("/all/1?flag=maybe")).toBe("400 /flag: expected true or false");
  expect(await why("/all/1?doubles=1&doubles=x")).toBe("400 /doubles/1: expected a number");
  expect(await why("/all/1?text=a&text=b")).toBe("400 /text: expected a string, got several values");
});

test("the path comes before the body, the body before the query, and only the outermost model has params", async () => {
  const { send, why } = await serve({ route: "/all/{signed}", invoke: "echo" });
  const response = await send("/all/1?signed=3&tiny=3&count=3", '{"signed":2,"tiny":2,"inner":{}}');
  expect(await response.json()).toMatchObject({ signed: 1, tiny: 2, count: 3, inner: { signed: 0, count: 0 } });
  expect(await why("/all/1?tiny=3", '{"count":"3"}')).toBe("400 /count: expected an integer, got a string");
});

test("forms and XML fill a model, though all their values are strings", async () => {
  const channels = ["form", "xml"].map((format) => ({ route: `/${format}`, invoke: "create", format }));
  const { send } = await serve(...channels);
  const form = await send("/form", new URLSearchParams({ user_name: "007", id: "7", age: "" }));
  expect(await form.json()).toEqual({ ...ADA, user_name: "007", id: 7, age: null });
  const xml = await send(
    "/xml",
    "<user><user_name>Ada</user_name><id> 7 </id><phones><imei>1</imei><kind>2</kind></phones></user>",
  );
  expect(xml.headers.get("content-type")).toContain("xml");
  expect(await xml.text()).toMatch(/<id>7<\/id>.*<phones><imei>1<\/imei><kind>2<\/kind>/);
});

test("a handler sets the status and headers, refuses with a status, or answers in some other way", async () => {
  const { send, why } = await serve(
    ...["create", "odd", "text", "register"].map((invoke) => ({ route: `/${invoke}`, invoke, format: "raw" })),
  );
  const created = await send("/create", '{"id":4,"user_name":"Ada"}');
  expect([created.status, created.headers.get("location")]).toEqual([201, "/people/4"]);
  expect(created.headers.get("content-type")).toContain("application/json");
  const missing = await send("/odd", "missing");
  const body = { code: "not-found", message: "nobody is called that", cid: missing.headers.get("x-ringfence-cid") };
  expect([missing.status, await missing.json()]).toEqual([404, body]);
  expect(await why("/create", '{"user_name":"root"}')).toBe("409 that name is taken");
  expect(await why("/odd", "broken")).toBe("503 the books are closed");
  expect((await send("/odd", "moved")).status).toBe(303);
  expect((await send("/register", "[]")).status).toBe(204);
  expect((await send("/text", "[42]")).headers.get("content-type")).toContain("text/plain");
});

test("/api/invoke and publishing channels are checked, and a refusal there is a failure", async () => {
  const { host, send } = await serve({ route: "/later/{user_name}", invoke: "create", publish: true });
  const response = await send("/api/invoke/people/create", '{"phones":[{}]}', { authorization: "Bearer sesame" });
  expect([response.status, (await response.json()).message]).toEqual([400, "/phones/0/imei: is required"]);
  expect((await send("/later/root")).status).toBe(202);
  await expect.poll(() => host.logged.map(({ text }) => text).join()).toContain("that name is taken");
});
