import { once } from "node:events";
import { posix } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Address } from "#host/services/rest/address.js";
import { describeService, failure, startHost } from "../support/host.js";
import { CALLER, REST, setUp, startUpstream } from "./rest-setting.js";

// An Address only spells paths: nothing is sent to this name.
const target = (path, params) => new Address(`https://upstream.invalid${path}`).target(Object.entries(params));

describe("params", () => {
  test.each([
    ["/b/{id}", { id: "555", priority: "normal" }, "/b/555?priority=normal"],
    ["/b/{id}", { id: "a/b?c#d@e\\f" }, "/b/a%2Fb%3Fc%23d%40e%5Cf"],
    ["/{id}", { id: "/elsewhere" }, "/%2Felsewhere"],
    ["/b/{id}", { id: "+44 20é 100% $& {id}" }, "/b/%2B44%2020%C3%A9%20100%25%20%24%26%20%7Bid%7D"],
    ["/b/{name}.{type}/{name}", { name: "a..b", type: "json" }, "/b/a..b.json/a..b"],
    ["/s?v=2&q={term}", { term: "a&v=3", "x=y&v": ";v=4" }, "/s?v=2&q=a%26v%3D3&x%3Dy%26v=%3Bv%3D4"],
    ["/s?f[owner]=me", { "f[age]": "3" }, "/s?f[owner]=me&f%5Bage%5D=3"],
    ["/café menu/%2F/", {}, "/caf%C3%A9%20menu/%2F/"],
    ["", { a: "" }, "/?a="],
  ])("%s with %j is %s", (path, params, expected) => {
    expect(target(path, params)).toBe(expected);
  });

  test.each([
    "",
    ".",
    "..",
    "../x",
    "x/..",
    "..\\x",
    "%2e%2e",
    "%252E%252E%252Fx",
    "..;x",
    ".. ",
    "．．",
    "a\0",
    "a\r\n",
  ])("%j may not fill a path", (id) => expect(() => target("/b/{id}/c", { id })).toThrow(/^params: "id"/));

  test("nor may two that only together make a dot segment", () => {
    expect(() => target("/b/{one}{two}/c", { one: "%2", two: "e." })).toThrow("params");
  });

  test("a missing or repeated one is named", () => {
    expect(() => target("/b/{id}", {})).toThrow('"id" is required');
    const twice = Array(2).fill(["id", "1"]);
    expect(() => new Address("https://upstream.invalid/{id}").target(twice)).toThrow("given twice");
  });

  test.each([
    "api_key",
    "API_KEY",
    "api.key",
    " api_key",
    "api_key[]",
    "api_key[x]",
    "api[key",
    "f",
    "f[owner]",
    "_method",
  ])("%j cannot replace what the connection sets", (name) =>
    expect(() => target("/b?api_key=1&f[owner]=me", { [name]: "x" })).toThrow(/^params/),
  );

  test("whatever is let through stays below the URL's path, however often it is decoded", () => {
    const piece = fc.constantFrom(".", "..", "/", "\\", "%", "25", "2e", "2f", "5c", "?", "#", "@", ";", "a", " ");
    let allowed = 0;
    const check = (pieces) => {
      let path;
      try {
        path = target("/api/b/{id}", { id: pieces.join("") });
      } catch (error) {
        expect(error.code).toBe("invalid");
        return;
      }
      allowed++;
      expect(path).toMatch(/^\/api\/b\/[^/?#\\]+$/);
      for (let round = 0; round < 6; round++, path = percentDecode(path)) {
        expect(posix.normalize(new URL(path, "https://upstream.invalid").pathname)).toMatch(/^\/api\/b\//);
      }
    };
    fc.assert(fc.property(fc.array(piece, { maxLength: 8 }), check), { seed: 1, numRuns: 3000 });
    expect(allowed).toBeGreaterThan(1000);
  });
});

test("a redirect is a reply, and is not followed", async () => {
  const elsewhere = await startUpstream();
  const places = [`${elsewhere.origin}/x`, "/admin"];
  const answer = ({ url }, response) => response.writeHead(307, { Location: places[url.at(-1)] }).end();
  const { call, requests } = await setUp({ answer });
  for (const [index, location] of places.entries()) {
    expect((await call({ phone_no: String(index) })).headers).toMatchObject({ ":status": "307", location });
  }
  expect([requests.length, elsewhere.requests.length]).toEqual([2, 0]);
});

test("no header steers, frames or forges a request, and no method reflects it", async () => {
  const { call, requests } = await setUp({ headers: { "X-Api-Key": "k" }, userinfo: "ada:pw@" });
  const steering = ["Host", "X-Forwarded-Host", "X_Original_URL", "X-HTTP-Method-Override", "Proxy", "Destination"];
  const framing = ["Content-Length", "transfer-encoding", "Connection", "Upgrade", "X-Ringfence-CID", ":path", "a b"];
  for (const name of [...steering, ...framing, "authorization", "x_api_key"]) {
    expect((await failure(call(undefined, { [name]: "1" }))).message, name).toMatch(/^headers: /);
  }
  expect((await failure(call(undefined, { "X-Note": "a\r\nHost: b" }))).code).toBe("invalid");
  for (const method of ["TRACE", "CONNECT", "GET /admin"]) {
    expect((await failure(call(undefined, {}, method))).code).toBe("unknown-command");
  }
  expect(requests).toEqual([]);
});

test("methods narrows a connection", async () => {
  const { call } = await setUp({ methods: ["get"] });
  expect((await call()).text()).toBe("ok");
  expect((await failure(call(undefined, {}, "DELETE"))).code).toBe("unknown-command");
});

test("a guest cannot spawn a connection, even with the contact or through a manifest", async () => {
  const { host, origin } = await setUp();
  await host.spawn({ ...CALLER, contacts: [REST, "/services/wasm"] });
  const spec = { listen: "/caller/out", url: origin };
  for (const [command, body] of [
    ["spawn", spec],
    ["load", { manifest: { out: { target: REST, ...spec } } }],
  ]) {
    expect((await failure(host.invoke("/caller", command, body))).message).toMatch(/^denied: .*only the host/);
  }
  expect(await describeService(host, "/caller/out")).toBeUndefined();
});

describe("credentials", () => {
  const secretive = {
    userinfo: "ada:S3CRET%2Fpass@",
    path: "/hooks/S3CRET-path/{phone_no}?api_key=S3CRET%2Bquery&format=geojson1&k=S3CRET",
    headers: { "X-Auth-Token": "Bearer S3CRET-header\n", "X-Tenant": "acme-corp" },
  };

  test("they reach the upstream", async () => {
    const { call, requests } = await setUp(secretive);
    await call({ phone_no: "1", page: "2" });
    expect(requests[0].url).toBe("/hooks/S3CRET-path/1?api_key=S3CRET%2Bquery&format=geojson1&k=S3CRET&page=2");
    expect(requests[0].headers).toMatchObject({
      authorization: `Basic ${btoa("ada:S3CRET/pass")}`,
      "x-auth-token": "Bearer S3CRET-header",
    });
  });

  test("they are masked where the upstream repeats them, and plain settings are not", async () => {
    const answer = ({ url, headers }, response) => {
      const query = url.slice(url.indexOf("?"));
      const said = [headers.authorization, "S3CRET/pass S3CRET+query S3CRET-header", "geojson1 acme-corp"];
      response.writeHead(301, { Location: `/new${query}`, "X-Seen": headers["x-auth-token"] }).end(said.join(" "));
    };
    const { call } = await setUp({ ...secretive, answer });
    const reply = await call({ phone_no: "1", page: "2" });
    expect(reply.text()).toMatch(/^\*+ \*{11} \*{12} \*{13} geojson1 acme-corp$/);
    expect(reply.headers).toMatchObject({
      location: "/new?api_key=***&format=***&k=***&page=2",
      "x-seen": "*".repeat(20),
    });
  });

  test("they are masked all through a long answer", async () => {
    const answer = (_request, response) => response.end("S3CRET-header,".repeat(50_000));
    const { call } = await setUp({ ...secretive, answer });
    expect((await call()).text() === "*************,".repeat(50_000)).toBe(true);
  });

  test("they are in no listing, error or log line", async () => {
    const { host, call, server } = await setUp(secretive);
    await once(server.close(), "close");
    const errors = await Promise.all([call(), call({}), call({ phone_no: "1", k: "x" })].map(failure));
    expect(errors[0].message).toBe("the upstream of /billing cannot be reached; check that it is up (ECONNREFUSED)");
    await host.event("/billing", "GET", "", { headers: { "param:phone_no": "1" } });
    await expect.poll(() => host.logged.length).toBe(1);
    const listed = await describeService(host, "/billing");
    expect(listed).toMatchObject({ kind: "rest", details: { params: ["phone_no"] } });
    expect(JSON.stringify([listed, errors.map(String), host.logged])).not.toMatch(/S3CRET|ada/);
  });

  test("a spec's mistakes are named without quoting them", async () => {
    const host = await startHost();
    const url = "https://upstream.invalid/";
    const mistakes = [
      [{ url: "upstream.invalid/?key=S3CRET" }, "url: expected an http or https URL"],
      [{ url: "file:///S3CRET" }, "url: expected an http"],
      [{ url: "https://ada:S3CRET#x@upstream.invalid" }, "no #fragment"],
      [{ url: "https://{name}.invalid/S3CRET" }, "never in the host"],
      [{ url: `${url}{a b}/S3CRET` }, "a placeholder is a name in braces"],
      [{ url: `${url}?{name}=S3CRET` }, "must be a value"],
      [{ url: `${url}a/../S3CRET` }, '".." segment'],
      [{ url, headers: "Authorization: S3CRET" }, "headers: expected an object"],
      [{ url, headers: { "Authorization: S3CRET": "" } }, "is not a header's name"],
      [{ url, headers: { Authorization: "S3CRET\nx" } }, "line break"],
      [{ url: "https://a:S3CRET@upstream.invalid", headers: { Authorization: "x" } }, "not both"],
      [{ url, methods: ["TRACE"] }, "methods"],
      [{ url, failOn: "server" }, "failOn"],
    ];
    for (const [spec, words] of mistakes) {
      const { code, message } = await failure(host.invoke(REST, "spawn", { listen: "/out", ...spec }));
      expect([code, message]).toEqual(["invalid", expect.stringContaining(words)]);
      expect(message).not.toContain("S3CRET");
    }
  });
});
