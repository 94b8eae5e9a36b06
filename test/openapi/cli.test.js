import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { generateSource } from "oazapfts";
import { expect, onTestFinished, test } from "vitest";
import { startBilling } from "../../examples/phones/billing.js";
import { output, ringfence, startUp } from "../cli/support.js";
import { TYPED } from "../models/setting.js";
import { tempFolder } from "../support/host.js";
import { expectValid, PHONES } from "./setting.js";

/** The generator writes TypeScript, so the compiler that it comes with turns that into JavaScript. */
async function generateClient(document) {
  const require = createRequire(import.meta.resolve("oazapfts"));
  const source = await generateSource(document, {});
  const { outputText } = require("typescript").transpileModule(source, { compilerOptions: { target: "es2022" } });
  const linked = outputText.replace(/"(@oazapfts\/runtime[^"]*)"/g, (_, name) => `"${import.meta.resolve(name)}"`);
  return { source, client: await import(`data:text/javascript,${encodeURIComponent(linked)}`) };
}

test("a manifest's file is valid, needs no secret, and a client generated from it calls the running host", async () => {
  const document = JSON.parse(await output(["openapi", PHONES, "--api", '{type: "bearer"}'], { cwd: tempFolder() }));
  await expectValid(document);
  const billing = await startBilling("theirs", new Map([["555", 70]]));
  onTestFinished(() => void billing.close());
  const env = { BILLING_URL: billing.url, BILLING_TOKEN: "theirs", PHONES_TOKEN: "open sesame" };
  const up = await startUp([PHONES, "--api", '{type: "bearer", token: "open sesame"}'], { env });

  const { source, client } = await generateClient(document);
  expect(source).toMatch(/type Phone = \{[^}]*Fifteen digits[^}]*label: string/);
  expect(source).toMatch(/type PhoneInput = \{[^}]*label\?: string/);
  Object.assign(client.defaults, { baseUrl: up.url, headers: { Authorization: "Bearer open sesame" } });
  const phones = [{ imei: "490154203237518", number: "5 55" }];
  const saved = { name: "a d/a", office: "head office", phones: [{ ...phones[0], number: "555", label: "mobile" }] };
  expect(await client.putApiUsersByName("a d/a", { phones })).toMatchObject({ status: 201, data: saved });
  expect(await client.getApiUsers({ prefix: "a ", limit: 3 })).toMatchObject({ status: 200, data: ["a d/a"] });
  expect((await client.getApiUsersByNameBill("a d/a")).data.totalCents).toBe(70);
  expect((await client.phonesAccountsTotal({ numbers: ["555", "555"] })).data.totalCents).toBe(140);
  expect(await client.getApiUsersByName("bo")).toMatchObject({ status: 404, data: { code: "not-found" } });
  const refused = { status: 400, data: { code: "invalid", message: "/phones/0/imei: is required" } };
  expect(await client.putApiUsersByName("bo", { phones: [{ number: "1" }] })).toMatchObject(refused);

  const text = await up.output(["openapi", "--title", "phones"]);
  expect(text).not.toContain("sesame");
  expect(JSON.parse(text)).toMatchObject({
    ...document,
    tags: expect.arrayContaining(document.tags),
    servers: [{ url: up.url }],
  });
});

test("a manifest is described without running onStart or sending its messages, launched contacts included", async () => {
  const script = 'on("GET", () => 1); on("ping", () => 2);';
  const manifest = {
    limits: { cpuMs: "$CPU" },
    front: {
      target: "/services/scripting",
      script: "front.js",
      config: { key: "$KEY" },
      contacts: [{ path: "/people", module: TYPED }],
    },
    route: {
      target: "/services/http",
      route: "/v1/{rest...}",
      echo: "*front",
      security: { type: "apiKey", key: "$KEY", query: "key" },
    },
    hello: { target: "*front", command: "missing" },
  };
  const text = JSON.stringify(manifest).replace(/\$(\w+)/g, (_, name) => `\${UNSET_${name}}`);
  const cwd = tempFolder({ "app.json5": text, "front.js": script });
  const words = [
    "openapi",
    "app.json5",
    "-o",
    "out/api.json",
    "--server",
    "https://example.com/v/",
    "--api-version",
    "2",
  ];
  expect(await ringfence(words, { cwd })).toMatchObject({ code: 0, stdout: "out/api.json\n", stderr: "" });
  expect(readdirSync(cwd).sort()).toEqual(["app.json5", "front.js", "out"]);
  const document = JSON.parse(readFileSync(join(cwd, "out/api.json"), "utf8"));
  await expectValid(document);
  expect(document).toMatchObject({ info: { version: "2" }, servers: [{ url: "https://example.com/v" }] });
  expect(Object.keys(document.paths["/v1/{rest}"])).toEqual(["get"]);
  expect(document.components.securitySchemes.apiKey).toEqual({ type: "apiKey", in: "query", name: "key" });
  expect(document.paths["/api/invoke/people/create"].post.responses[201].description).toBe("They were added.");
  expect((await generateClient(document)).client.peopleEcho).toBeTypeOf("function");
});

test("docs writes an index, a page for each service and the file, and every link stays inside", async () => {
  const cwd = tempFolder({ "site/notes.html": "mine" });
  await output(["docs", PHONES, "-o", "site"], { cwd });
  const read = (name) => readFileSync(join(cwd, "site", name), "utf8");
  writeFileSync(join(cwd, "site/service-gone.html"), read("index.html"));
  await output(["docs", PHONES, "-o", "site"], { cwd });
  const pages = ["index.html", "service-phones-accounts.html", "service-phones-directory.html"];
  expect(readdirSync(join(cwd, "site")).sort()).toEqual([...pages, "notes.html", "openapi.json", "style.css"].sort());
  await expectValid(JSON.parse(read("openapi.json")));
  expect(read(pages[2])).toMatch(/Who has which phones.*Adds an entry.*\/api\/users\/\{name\}.*Fifteen digits/s);
  expect(read("style.css")).not.toMatch(/url\(|@import/);
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/(?:href|src)="([^"#]*)#?(.*?)"/g)].map(([, file, id]) => [file || page, id]),
  );
  expect(links.length).toBeGreaterThan(20);
  for (const [file, id] of links) expect(read(file), file).toContain(id && `id="${id}"`);
});

test("a mistake gets one message that names the fix", async () => {
  const cwd = tempFolder({
    "empty.json5": "{}",
    "site/index.html": "mine",
    "unset.json5": `{ api: { target: "/services/http", route: "\${UNSET_ROUTE}", echo: "/a" } }`,
  });
  const cases = [
    [["openapi"], /no host is running.*or name a manifest/],
    [["openapi", "absent.json5"], /absent.json5: there is no such file/],
    [["openapi", "unset.json5"], /unset.json5: api.route: the environment has no UNSET_ROUTE/],
    [["openapi", "empty.json5", "-o", "empty.json5"], /that is the manifest itself/],
    [["openapi", "empty.json5", "--server", "http://ada:secret@example.com"], /--server: write a URL/],
    [["docs", "empty.json5"], /required option '-o/],
    [["docs", "empty.json5", "-o", "site"], /index.html is not this command's/],
  ];
  for (const [words, message] of cases) {
    const { code, stdout, stderr } = await ringfence(words, { cwd });
    expect
      .soft({ failed: code > 0, stdout, stderr })
      .toEqual({ failed: true, stdout: "", stderr: expect.stringMatching(message) });
  }
});
