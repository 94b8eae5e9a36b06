import { join } from "node:path";
import { pathToFileURL } from "node:url";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { openApiDocument } from "#host/openapi/document.js";
import { siteOf } from "#host/openapi/site/site.js";
import { lacksChromium, useBrowser } from "../admin/browser.js";
import { tempFolder } from "../support/host.js";
import { catalogueOf, expectValid } from "./setting.js";

const taking = (input) => ({ commands: { run: { input } } });
const nested = (depth) => `${'{"type":"array","items":'.repeat(depth)}{}${"}".repeat(depth)}`;

test.each([
  ["not JSON", "{", "it is not JSON"],
  ["a later version", { version: 2 }, "reads version 1 only"],
  ["a reference to a URL", taking({ $ref: "http://127.0.0.1:9/schema" }), "$ref must be"],
  ["a reference to nothing", taking({ $ref: "#/models/constructor" }), "$ref must be"],
  ["a model that only refers to itself", { models: { A: { $ref: "#/models/A" } } }, "a model has the type"],
  ["markup for a name", { models: { "<b>": { type: "object", properties: {} } } }, "is not a name"],
  ["deep nesting", `{"version":1,"commands":{"run":{"input":${nested(10_000)}}}}`, "nests more than 32 deep"],
  ["a union", taking({ anyOf: [{}, {}, {}] }), "anyOf must be"],
  ["too many models", { models: Object.fromEntries(Array.from({ length: 513 }, (_, at) => [`M${at}`, {}])) }, "512"],
])("a section with %s costs only its own service's models", async (_, section, why) => {
  const catalogue = catalogueOf({ "/bad": section, "/good": taking("text") });
  expect(catalogue.warnings).toEqual([expect.stringMatching(/^\/bad: its models are left out/)]);
  expect(catalogue.warnings[0]).toContain(why);
  const document = openApiDocument(catalogue, "1");
  await expectValid(document);
  expect(Object.keys(document.paths)).toEqual(["/api/invoke/bad/run", "/api/invoke/good/run"]);
});

test("keywords outside the subset are not passed on", () => {
  const input = {
    type: "string",
    pattern: "(a+)+$",
    $id: "http://127.0.0.1:9/",
    allOf: [{ $ref: "file:///etc/hostname" }],
    default: { $ref: "file:///etc/hostname" },
    format: "*/ alert(1)",
    minLength: -1,
    maxLength: 3,
    enum: ["a"],
    "x-enum-varnames": ["a = alert(1)"],
  };
  const { requestBody } = openApiDocument(catalogueOf({ "/a": taking(input) }), "1").paths["/api/invoke/a/run"].post;
  expect(requestBody.content["application/json"].schema).toEqual({ type: "string", maxLength: 3, enum: ["a"] });
});

test("whatever a section holds, the document is valid and the site is made", async () => {
  const key = fc.oneof(fc.constantFrom("id", "__proto__", "constructor", ""), fc.string({ unit: "binary" }));
  const often = (arbitrary) => fc.oneof({ arbitrary, weight: 12 }, fc.jsonValue({ maxDepth: 1 }));
  const { schema } = fc.letrec((tie) => {
    const inner = fc.oneof({ maxDepth: 2 }, fc.constantFrom({}, { $ref: "#/models/A" }), tie("schema"));
    const keywords = {
      type: often(fc.constantFrom("object", "array", "string", "integer")),
      properties: often(fc.dictionary(key, inner, { maxKeys: 3 })),
      required: often(fc.array(key)),
      items: inner,
      additionalProperties: often(inner),
      ...Object.fromEntries(
        ["default", "enum", "minimum", "description"].map((name) => [name, fc.jsonValue({ maxDepth: 1 })]),
      ),
    };
    const plain = fc.record(keywords, { requiredKeys: [] });
    return {
      schema: fc.oneof(
        plain,
        plain.map((each) => ({ anyOf: [each, { type: "null" }] })),
      ),
    };
  });
  const statuses = fc.dictionary(fc.constantFrom("200", "204", "302", "404", "999"), fc.jsonValue());
  const command = fc.record({ input: fc.oneof(schema, fc.constant({ $ref: "#/models/A" })), output: schema, statuses });
  let accepted = 0;
  for (const [GET, properties] of fc.sample(fc.tuple(command, fc.dictionary(key, schema, { maxKeys: 3 })), {
    seed: 5,
    numRuns: 60,
  })) {
    const section = { commands: { GET, PUT: GET }, models: { A: { type: "object", properties } } };
    const catalogue = catalogueOf({ "/a": section }, [{ route: "/a/{id}", echo: "/a" }]);
    if (catalogue.warnings.length === 0) accepted++;
    await expectValid(JSON.parse(siteOf(catalogue, "1").get("openapi.json")));
  }
  expect(accepted).toBeGreaterThan(20);
});

describe.skipIf(lacksChromium)("in a browser", () => {
  const open = useBrowser();

  test("a guest's text stays text and the site loads nothing from outside", async () => {
    const text = `"'><img/src=x><script>document.title=1</script>`;
    const field = { type: "string", description: `\`${text}\``, default: text, enum: [text] };
    const section = {
      description: text,
      commands: { [text]: { description: text, input: { $ref: "#/models/A" }, statuses: { 404: text } } },
      models: { A: { type: "object", description: text, properties: { [text]: field } } },
    };
    const catalogue = { ...catalogueOf({ "/a": section }, [{ route: "/a", echo: "/a", invoke: text }]), title: text };
    const folder = pathToFileURL(join(tempFolder(Object.fromEntries(siteOf(catalogue, text))), "/")).href;
    const page = await open("about:blank");
    const loaded = new Set();
    page.on("request", (request) => loaded.add(request.url().replace(folder, "")));
    await page.goto(`${folder}index.html`);
    expect(await page.title()).toBe(text);
    expect(await page.locator("img, script").count()).toBe(0);
    await page.getByRole("link", { name: "/a", exact: true }).first().click();
    await page.waitForURL(`${folder}service-a.html`);
    expect(await page.locator("h3").first().textContent()).toBe(text);
    expect(await page.locator("img, script").count()).toBe(0);
    expect(await page.evaluate(() => getComputedStyle(document.body).margin)).toBe("0px");
    expect([...loaded]).toEqual(["index.html", "style.css", "service-a.html"]);
  });
});
