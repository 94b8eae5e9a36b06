import { STATUS_CODES } from "node:http";
import { CID_HEADER } from "../services/http/failures.js";
import type { Components, JsonSchema, Side } from "./components.js";
import type { Body } from "./contract.js";
import type { Endpoint, Parameter } from "./endpoints.js";
import type { Schema } from "./schema.js";

const JSON_TYPE = "application/json";
const MEDIA_TYPES = {
  xml: ["application/xml"],
  soap: ["text/xml", "application/soap+xml"],
  form: ["application/x-www-form-urlencoded", "multipart/form-data"],
};
const BYTES = { "application/octet-stream": { schema: { type: "string", format: "binary" } } };
const HEADERS = { [CID_HEADER]: { $ref: "#/components/headers/Cid" } };

type Content = Record<string, { schema: JsonSchema }>;

/** The parameters, body and responses of an endpoint's Operation Object. */
export function describeExchange(endpoint: Endpoint, components: Components): Record<string, unknown> {
  const parameters = endpoint.parameters.map((parameter) => describeParameter(parameter, endpoint, components));
  const content = contentOf(endpoint.body, "input", endpoint, components);
  return {
    parameters: parameters.length > 0 ? parameters : undefined,
    requestBody: content && { required: needsBody(endpoint), content },
    responses: responsesOf(endpoint, components),
  };
}

function describeParameter(parameter: Parameter, { contract }: Endpoint, components: Components): unknown {
  const { description, default: fallback, ...rest } = parameter.schema;
  const notes = [description, parameter.isRest && "It takes the rest of the path, slashes and all."].filter(Boolean);
  const schema = { ...rest, isNullable: false, default: fallback ?? undefined };
  return {
    name: parameter.key,
    in: parameter.in,
    required: parameter.isRequired,
    description: notes.join("\n\n") || undefined,
    schema: components.schema(schema, contract, "input"),
  };
}

/** No body at all stands for null, or for an object without keys. */
function needsBody({ body, contract }: Endpoint): boolean {
  if (typeof body !== "object" || body.isNullable) return false;
  const { type, fields } = body.model === undefined ? body : (contract.models.get(body.model) as Schema);
  return type === "object" ? (fields?.some(({ isRequired }) => isRequired) ?? false) : type !== undefined;
}

function contentOf(
  body: Body,
  side: Side,
  { format, contract }: Endpoint,
  components: Components,
): Content | undefined {
  if (body === "none") return undefined;
  const isConverted = format === "xml" || format === "soap" || (format === "form" && side === "input");
  const isJsonOnly = format === "json" && side === "input";
  const text = { "text/plain": { schema: { type: "string" } } };
  if (!isConverted && !isJsonOnly && typeof body === "string") return body === "text" ? text : BYTES;
  if (format === "soap") {
    const envelope = { type: "string", description: "A SOAP envelope." };
    return Object.fromEntries(MEDIA_TYPES.soap.map((type) => [type, { schema: envelope }]));
  }
  const schema = typeof body === "object" ? components.schema(body, contract, side) : {};
  if (isConverted) return Object.fromEntries(MEDIA_TYPES[format as "xml" | "form"].map((type) => [type, { schema }]));
  return body === undefined && !isJsonOnly
    ? { [JSON_TYPE]: { schema }, ...text, ...BYTES }
    : { [JSON_TYPE]: { schema } };
}

function responsesOf(endpoint: Endpoint, components: Components): Record<string, unknown> {
  const { declared, format, security, publishes } = endpoint;
  const errors = format === "soap" ? contentOf(undefined, "output", endpoint, components) : schemaContent("Error");
  const responses: Record<string, unknown> = {};
  const add = (status: string, description: string, content?: Content): void => {
    responses[status] = { description: description || (STATUS_CODES[status] ?? status), headers: HEADERS, content };
  };
  if (format === "websocket") add("101", "The connection becomes a WebSocket.");
  else if (publishes) add("202", "The message is on disk, and will be delivered.", schemaContent("Receipt"));
  else {
    const output = endpoint.method === "HEAD" ? undefined : contentOf(declared.output, "output", endpoint, components);
    const statuses = [...(declared.statuses ?? [])];
    if (!statuses.some(([status]) => status[0] === "2")) {
      if (declared.output !== "none" || format === "soap") statuses.push(["200", ""]);
      if ((declared.output ?? "none") === "none" && format !== "soap") statuses.push(["204", ""]);
    }
    if (declared.input !== undefined) add("400", "The input is not valid; the message names the field.", errors);
    for (const [status, meaning] of statuses) {
      add(status, meaning, status >= "400" ? errors : status[0] === "2" && status !== "204" ? output : undefined);
    }
  }
  if (security.length > 0 && !responses[401]) add("401", "The credentials are missing or wrong.", errors);
  add("default", "The request failed; the host's log has the details, under the cid.", errors);
  return responses;
}

function schemaContent(name: string): Content {
  return { [JSON_TYPE]: { schema: { $ref: `#/components/schemas/${name}` } } };
}
