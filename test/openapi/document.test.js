import { expect, test } from "vitest";
import { openApiDocument } from "#host/openapi/document.js";
import { catalogueOf, expectValid } from "./setting.js";

const ref = (name) => ({ $ref: `#/models/${name}` });
const component = (name) => ({ $ref: `#/components/schemas/${name}` });
const model = (properties, required = []) => ({ type: "object", properties, required });
const [TEXT, INTEGER] = [{ type: "string" }, { type: "integer" }];

async function documentOf(sections, channels) {
  const catalogue = catalogueOf(sections, channels);
  expect(catalogue.warnings).toEqual([]);
  const document = openApiDocument(catalogue, "1");
  await expectValid(document);
  return document;
}

test("fields become path params, then query params or the body, as the method suits", async () => {
  const Item = model({ id: INTEGER, tags: { type: "array", items: TEXT }, part: ref("Item") }, ["id"]);
  const typed = { input: ref("Item"), output: "none" };
  const shop = { commands: { GET: typed, PUT: typed, other: {} }, models: { Item } };
  const { paths } = await documentOf({ "/shop": shop }, [{ route: "/é/{id}", echo: "/shop" }]);
  expect(Object.keys(paths)).toEqual(["/%C3%A9/{id}"]);
  const { get, put, ...others } = paths["/%C3%A9/{id}"];
  expect(others).toEqual({});
  expect(get.parameters).toEqual([
    { name: "id", in: "path", required: true, schema: INTEGER },
    { name: "tags", in: "query", required: false, schema: Item.properties.tags },
  ]);
  expect(get.requestBody).toBeUndefined();
  expect(put.parameters).toEqual([get.parameters[0]]);
  expect(Object.keys(put.requestBody.content["application/json"].schema.properties)).toEqual(["tags", "part"]);
  expect(Object.keys(put.responses)).toEqual(["204", "400", "default"]);
});

test("each format has its media types and statuses", async () => {
  const shop = {
    commands: { run: { input: ref("Item"), output: ref("Item") } },
    models: { Item: model({ id: INTEGER }) },
  };
  const kinds = { form: {}, xml: {}, soap: {}, raw: {}, websocket: {}, json: { publish: true } };
  const channels = Object.entries(kinds).map(([format, more]) => ({
    route: `/${format}`,
    echo: "/shop",
    invoke: "run",
    format,
    ...more,
  }));
  const { paths } = await documentOf({ "/shop": shop }, channels);
  const types = ({ content }) => Object.keys(content);
  expect(types(paths["/form"].post.requestBody)).toEqual(["application/x-www-form-urlencoded", "multipart/form-data"]);
  expect(types(paths["/form"].post.responses[200])).toEqual(["application/json"]);
  expect(types(paths["/xml"].post.responses[200])).toEqual(["application/xml"]);
  expect(types(paths["/soap"].post.responses.default)).toEqual(["text/xml", "application/soap+xml"]);
  expect(Object.keys(paths["/raw"])).toEqual(["get", "post", "put", "patch", "delete"]);
  expect(Object.keys(paths["/websocket"].get.responses)).toEqual(["101", "default"]);
  expect(paths["/json"].post.responses[202].content["application/json"].schema).toEqual(component("Receipt"));
});

test("models that are alike share a name, and those that differ anywhere do not", async () => {
  const service = (type) => ({
    commands: { run: { input: ref("Error"), output: ref("Box") } },
    models: { Box: model({ item: ref("Item") }), Item: model({ id: type }), Error: model({}) },
  });
  const { paths, components } = await documentOf({ "/a": service(TEXT), "/b": service(TEXT), "/c": service(INTEGER) });
  const outputOf = (path) => paths[`/api/invoke${path}/run`].post.responses[200].content["application/json"].schema;
  expect(["/a", "/b", "/c"].map(outputOf)).toEqual(["Box", "Box", "Box2"].map(component));
  expect(components.schemas.Box2).toEqual(model({ item: component("Item2") }, ["item"]));
  expect(components.schemas.Error.required).toEqual(["code", "message", "cid"]);
  expect(components.schemas.Error2.properties).toEqual({});
});

test("operation ids are distinct, odd commands are escaped, and one route has one spelling", async () => {
  const channels = [
    { route: "/x/{id}", echo: "/elsewhere", methods: ["GET"] },
    { route: "/x/{name}", echo: "/elsewhere", methods: ["POST"] },
  ];
  const { paths } = await documentOf({ "/a": { commands: { "b-c": {}, b_c: {}, "é/{?}": {} } } }, channels);
  expect(Object.keys(paths)).toEqual([
    "/x/{id}",
    "/api/invoke/a/b-c",
    "/api/invoke/a/b_c",
    "/api/invoke/a/%C3%A9%2F%7B%3F%7D",
  ]);
  expect(paths["/x/{id}"].post.parameters[0].name).toBe("id");
  const ids = Object.values(paths).flatMap((item) => Object.values(item).map(({ operationId }) => operationId));
  expect(ids).toEqual(["getXById", "postXById", "aBC", "aBC2", "invokeA"]);
});
