import { expect, test } from "vitest";
import { logOf, send, serve } from "./setting.js";

const DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';
const NIL = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"';
const SOAP = { 1.1: "http://schemas.xmlsoap.org/soap/envelope/", 1.2: "http://www.w3.org/2003/05/soap-envelope" };

const envelope = (version, body, header = "") =>
  `<s:Envelope xmlns:s="${SOAP[version]}">${header}<s:Body>${body}</s:Body></s:Envelope>`;

test("XML reaches the guest as JSON, and JSON goes back as XML", async () => {
  const host = await serve([
    { route: "/see", format: "xml", invoke: "describe" },
    { route: "/payload", format: "xml", invoke: "payload" },
    { route: "/echo", format: "xml" },
    { route: "/order", format: "xml", invoke: "order" },
  ]);
  const body = `\n${DECLARATION}<o:order xmlns:o="urn:shop" id="7&quot;">
    <!-- two --><item>a &amp; b&#x1F600;</item><item><![CDATA[<c>]]></item>
    <price unit="€">1.50</price><note ${NIL}/><__proto__/>
  </o:order>`;
  const seen = (await send(host, "/see", { body })).json();
  expect([seen.element, seen.namespace]).toEqual(["order", "urn:shop"]);
  expect((await send(host, "/payload", { body })).text).toBe(
    '{"@id":"7\\"","item":["a & b😀","<c>"],"price":{"@unit":"€","#text":"1.50"},"note":null,"__proto__":""}',
  );

  const echoed = await send(host, "/echo", { body });
  expect(echoed.headers["content-type"]).toBe("application/xml; charset=utf-8");
  expect(echoed.text).toBe(
    `${DECLARATION}<response id="7&quot;"><item>a &amp; b😀</item><item>&lt;c&gt;</item>` +
      `<price unit="€">1.50</price><note ${NIL}></note><__proto__></__proto__></response>`,
  );
  expect((await send(host, "/order")).text).toBe(
    `${DECLARATION}<response><id>9223372036854775807</id><items>a&lt;b</items><items>c</items></response>`,
  );
  const latin = Buffer.from('<?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>', "latin1");
  expect((await send(host, "/echo", { body: latin })).text).toBe(`${DECLARATION}<response>é</response>`);
});

test("no entity is expanded, and broken, deep or endless XML is refused", async () => {
  const host = await serve({ route: "/echo", format: "xml" });
  const cases = [
    ['<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a>&y;</a>', 400, "DOCTYPE"],
    ["<a>&x;</a>", 400, "undefined entity"],
    ["<a><b></a>", 400, "not XML"],
    ["<a/><b/>", 400, "not XML"],
    ["  ", 400, "not XML"],
    ["<a>".repeat(100_000), 400, "more than 64 deep"],
    [`<a>${"<b/>".repeat(60_000)}</a>`, 413, "over 50000"],
    [`<a ${Array.from({ length: 60_000 }, (_, index) => `b${index}=""`).join(" ")}/>`, 413, "over 256 attributes"],
    [`<a>${'<b c="" d=""/>'.repeat(20_000)}</a>`, 413, "over 50000"],
    [`<a xmlns:p="${"u".repeat(2000)}"/>`, 413, "a namespace of over 1024"],
    [`<a xmlns="${"u".repeat(20_000)}"/>`, 413, "a namespace of over 1024"],
    [`<${"a".repeat(1025)}/>`, 413, "a name of over 1024"],
    [`<a>&${"\r".repeat(20_000)}`, 413, "a name of over 1024"],
    [`<?xml version="1.0" encoding="${"a".repeat(20_000)}"?><a/>`, 400, "declaration"],
  ];
  for (const [body, status, cause] of cases) {
    const response = await send(host, "/echo", { body });
    expect([response.status, response.json().message]).toEqual([status, expect.stringContaining(cause)]);
  }
});

test("a reply's keys cannot inject markup, and XML that the service wrote goes out untouched", async () => {
  const host = await serve({ route: "/x", format: "xml", echo: "/js" });
  let reply;
  host.listen("/js", () => reply);
  for (reply of [{ "a><b": 1 }, { '@a="" b': 1 }, { "@a": {} }]) {
    const { status, headers } = await send(host, "/x");
    expect([status, logOf(host, headers["x-ringfence-cid"])]).toEqual([500, expect.stringContaining("XML")]);
  }
  reply = [1, "\0", [true]];
  expect((await send(host, "/x")).text).toBe(
    `${DECLARATION}<response><item>1</item><item>\ufffd</item><item><item>true</item></item></response>`,
  );
  reply = { long: "x😀&".repeat(50_000) };
  const long = `${DECLARATION}<response><long>${"x😀&amp;".repeat(50_000)}</long></response>`;
  expect((await send(host, "/x")).text === long).toBe(true);
  reply = { ["n".repeat(250)]: Array(60_000).fill(1) };
  expect((await send(host, "/x")).status).toBe(500);
  reply = "<mine />";
  expect((await send(host, "/x")).text).toBe(reply);
});

test.each([
  ["1.1", "text/xml", { soapaction: '"urn:add"' }],
  ["1.2", "application/soap+xml", { "content-type": 'application/soap+xml; action="urn:add"' }],
])("SOAP %s is answered in kind", async (version, type, headers) => {
  const host = await serve([
    { route: "/see", format: "soap", invoke: "describe" },
    { route: "/shape", format: "soap", invoke: "shape" },
  ]);
  const body = envelope(version, '<Add xmlns="urn:sums"><a>1</a></Add>', "<s:Header><trace>t</trace></s:Header>");
  expect((await send(host, "/see", { body, headers })).json()).toMatchObject({
    element: "Add",
    namespace: "urn:sums",
    soap: [version, "urn:add", '{"trace":"t"}'],
    payload: '{"a":"1"}',
  });
  const response = await send(host, "/shape", { body });
  expect(response.headers["content-type"]).toBe(`${type}; charset=utf-8`);
  expect(response.text).toBe(
    DECLARATION +
      envelope(version, '<AddResponse xmlns="urn:sums"><a>1</a></AddResponse>').replace(/\bs(?=[:=])/g, "soap"),
  );
  expect((await send(host, "/shape?bare&element=Sum", { body })).text).toContain('<Sum xmlns="urn:shaped"></Sum>');
});

test("SOAP errors are faults, with the code and the cid", async () => {
  const host = await serve({ route: "/s", format: "soap", invoke: "break" });
  const cases = [
    ["invalid", envelope("1.1", "<a/>"), 500, "<faultcode>soap:Client</faultcode><faultstring>/phones/0/imei"],
    ["invalid", envelope("1.2", "<a/>"), 400, "<soap:Value>soap:Sender</soap:Value>"],
    ["trap", envelope("1.1", "<a/>"), 500, "<faultcode>soap:Server</faultcode>"],
    ["fail", envelope("1.2", "<a/>"), 500, "<soap:Value>soap:Receiver</soap:Value>"],
    ["", envelope("1.2", ""), 400, "exactly one element"],
    ["", '<Envelope xmlns="urn:other"/>', 500, "soap:VersionMismatch"],
    ["", "<a>", 500, "soap:Client"],
  ];
  for (const [how, body, status, part] of cases) {
    const response = await send(host, `/s?how=${how}`, { body });
    expect([response.status, response.text]).toEqual([status, expect.stringContaining(part)]);
    expect(response.text).toContain(`<cid>${response.headers["x-ringfence-cid"]}</cid>`);
    expect(response.text).not.toContain("secret");
  }
  const header = `<s:Header><a>${"x".repeat(40_000)}</a></s:Header>`;
  expect((await send(host, "/s", { body: envelope("1.2", "<a/>", header) })).status).toBe(413);
  expect((await send(host, "/s")).headers.allow).toBe("POST");
});
