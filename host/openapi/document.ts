import type { Scheme } from "../services/http/credentials.js";
import { ERROR_SCHEMA } from "../services/http/failures.js";
import type { Catalogue } from "./catalogue.js";
import { Components } from "./components.js";
import { type Endpoint, endpointsOf } from "./endpoints.js";
import { Names, wordsOf } from "./names.js";
import { describeExchange } from "./operation.js";

const DEFAULT_URL = "http://127.0.0.1:8080";
const OWN_SCHEMAS = {
  Error: ERROR_SCHEMA,
  Receipt: {
    type: "object",
    required: ["id", "cid"],
    properties: { id: { type: "string", description: "The published message's id." }, cid: { type: "string" } },
  },
};
const CID = { description: "The request's correlation id.", schema: { type: "string" } };

export const DIRECT_NOTE = "It is served only by a host that was given credentials for /api/invoke.";

/** OpenAPI 3.1, as plain JSON. `version` is the API's own. */
export function openApiDocument(catalogue: Catalogue, version: string): Record<string, unknown> {
  const endpoints = endpointsOf(catalogue);
  const components = new Components(Object.keys(OWN_SCHEMAS));
  // Outputs first, so that a model that is used both ways has its own name there.
  for (const { declared, contract, publishes, format } of endpoints) {
    const isSent = !publishes && format !== "websocket" && format !== "soap";
    if (isSent && typeof declared.output === "object") components.schema(declared.output, contract, "output");
  }
  components.all();
  const schemes = new SecuritySchemes();
  const operationIds = new Names();
  const paths: Record<string, Record<string, unknown>> = {};
  for (const endpoint of endpoints) {
    const [summary, ...more] = endpoint.declared.description?.split(/\n{2,}/) ?? [];
    if (endpoint.isDirect && catalogue.api.length === 0) more.push(DIRECT_NOTE);
    paths[endpoint.path] ??= {};
    paths[endpoint.path][endpoint.method.toLowerCase()] ??= {
      operationId: operationIds.take(operationIdOf(endpoint)),
      tags: [endpoint.target],
      summary: summary?.replaceAll("\n", " "),
      description: more.join("\n\n") || undefined,
      security: endpoint.security.map((scheme) => ({ [schemes.nameOf(scheme)]: [] })),
      ...describeExchange(endpoint, components),
    };
  }
  const tags = new Map(endpoints.map(({ target, contract }) => [target, contract.description]));
  const document = {
    openapi: "3.1.0",
    info: { title: catalogue.title, version },
    servers: [{ url: catalogue.url ?? DEFAULT_URL }],
    tags: [...tags].map(([name, description]) => ({ name, description })),
    paths,
    components: {
      schemas: { ...components.all(), ...OWN_SCHEMAS },
      headers: { Cid: CID },
      securitySchemes: schemes.all(),
    },
  };
  return JSON.parse(JSON.stringify(document));
}

/** `getUsersById` for `GET /users/{id}`, and `shopCartAdd` for the command `add` of `/shop/cart`. */
function operationIdOf({ isDirect, method, path, target, command }: Endpoint): string {
  const words = wordsOf(isDirect ? `${target} ${command}` : `${method} ${decodeURI(path).replaceAll("{", " by ")}`);
  if (words.length < 2 || /^\d/.test(words[0])) words.unshift("invoke");
  const plain = words.map((word) => (word === word.toUpperCase() ? word.toLowerCase() : word));
  return plain.map((word, index) => (index === 0 ? word : word[0].toUpperCase() + word.slice(1))).join("");
}

class SecuritySchemes {
  private readonly names = new Names();
  private readonly known = new Map<string, [name: string, definition: unknown]>();

  nameOf(scheme: Scheme): string {
    const definition = scheme.type === "apiKey" ? scheme : { type: "http", scheme: scheme.type };
    const key = JSON.stringify(definition);
    const entry = this.known.get(key) ?? [this.names.take(scheme.type), definition];
    this.known.set(key, entry);
    return entry[0];
  }

  all(): Record<string, unknown> {
    return Object.fromEntries(this.known.values());
  }
}
