import type { Scheme } from "../services/http/credentials.js";
import { API_PREFIX, type Segment } from "../services/http/route.js";
import { type ChannelSpec, commandFor, type Format } from "../services/http/spec.js";
import type { Catalogue, CatalogueService } from "./catalogue.js";
import { type Body, type CommandContract, type Contract, NO_CONTRACT } from "./contract.js";
import type { Schema, SchemaField } from "./schema.js";

/** Those that OpenAPI 3.1 has a word for. */
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS", "TRACE"];
const WITHOUT_BODY = ["GET", "DELETE", "HEAD", "OPTIONS", "TRACE"];
const TEXT: Schema = { type: "string", isNullable: false, bounds: {} };
const USUAL_SCHEMES: readonly Scheme[] = [
  { type: "bearer", in: "header", name: "Authorization" },
  { type: "basic", in: "header", name: "Authorization" },
  { type: "apiKey", in: "header", name: "X-API-Key" },
];

export interface Parameter extends SchemaField {
  readonly in: "path" | "query";
  /** Whether it takes the rest of the path, slashes and all. */
  readonly isRest?: boolean;
}

/** One method on one URL, and the command that it reaches. */
export interface Endpoint {
  readonly method: string;
  /** With `{params}`. */
  readonly path: string;
  /** The service's path. */
  readonly target: string;
  readonly command: string;
  readonly contract: Contract;
  readonly declared: CommandContract;
  readonly parameters: readonly Parameter[];
  /** What is left of the input once the parameters are taken out. */
  readonly body: Body;
  readonly format: Format;
  readonly security: readonly Scheme[];
  readonly publishes: boolean;
  /** It is under `/api/invoke`, not a channel's. */
  readonly isDirect: boolean;
}

/** Those of the channels, then one for each command of a service that has no channel. */
export function endpointsOf({ services, channels, api }: Catalogue): Endpoint[] {
  const byPath = new Map(services.map((service) => [service.path, service]));
  /** OpenAPI takes routes that differ only in their params' names for one, so the first spelling serves all. */
  const spellings = new Map<string, readonly Segment[]>();
  const served = channels.flatMap((channel) => {
    const shape = channel.route.segments.map(({ kind, text }) => (kind === "literal" ? text : "{}")).join("/");
    if (!spellings.has(shape)) spellings.set(shape, channel.route.segments);
    return channelEndpoints(channel, spellings.get(shape) as Segment[], byPath.get(channel.echo));
  });
  const echoes = new Set(channels.map(({ echo }) => echo));
  const direct = services
    .filter(({ path }) => !echoes.has(path))
    .flatMap((service) => service.commands.map((command) => directEndpoint(service, command, api)));
  return [...served, ...direct];
}

function channelEndpoints(channel: ChannelSpec, spelling: readonly Segment[], service?: CatalogueService): Endpoint[] {
  const { route, echo: target, format, security } = channel;
  const contract = service?.contract ?? NO_CONTRACT;
  const path = `/${spelling.map(({ kind, text }) => (kind === "literal" ? encodeURI(text) : `{${text}}`)).join("/")}`;
  return METHODS.flatMap((method) => {
    const command = commandFor(channel, method, service?.commands ?? null);
    const isAskedFor = channel.methods?.includes(method) || (service !== undefined && command === method);
    if (command === null || ((method === "HEAD" || method === "OPTIONS") && !isAskedFor)) return [];
    const declared = contract.commands.get(command) ?? {};
    const { input } = declared;
    const model = typeof input === "object" && input.model !== undefined ? contract.models.get(input.model) : input;
    const fields = (typeof model === "object" && model.fields) || [];
    const inPath = route.segments.flatMap(({ kind, text }, index): Parameter[] => {
      if (kind === "literal") return [];
      const schema = fields.find(({ key }) => key === text)?.schema ?? TEXT;
      const bare = { ...schema, isNullable: false, default: undefined };
      return [{ in: "path", key: spelling[index].text, schema: bare, isRequired: true, isRest: kind === "rest" }];
    });
    const outside = fields.filter(({ key }) => !route.params.includes(key));
    const prefersQuery = WITHOUT_BODY.includes(method) && format !== "websocket";
    const inQuery = prefersQuery ? outside.filter(({ schema }) => fitsQuery(schema.items ?? schema)) : [];
    const left = outside.filter((field) => !inQuery.includes(field));
    let body =
      left.length === fields.length ? input : left.length > 0 ? { ...(model as Schema), fields: left } : "none";
    // A body on GET works, but browsers cannot send one, so it is shown only where it has to be sent.
    const isNeeded =
      fields.length > 0 ? left.some(({ isRequired }) => isRequired) : typeof input === "object" && !input.model;
    if (format === "websocket" || (WITHOUT_BODY.includes(method) && !isNeeded)) body = "none";
    const parameters = [...inPath, ...inQuery.map((field): Parameter => ({ ...field, in: "query" }))];
    const publishes = channel.publish !== null;
    return [
      {
        method,
        path,
        target,
        command,
        contract,
        declared,
        parameters,
        body,
        format,
        security,
        publishes,
        isDirect: false,
      },
    ];
  });
}

function fitsQuery({ type }: Schema): boolean {
  return type !== undefined && type !== "array" && type !== "object";
}

function directEndpoint({ path, contract }: CatalogueService, command: string, api: readonly Scheme[]): Endpoint {
  const declared = contract.commands.get(command) ?? {};
  const segments = [...path.split("/").slice(1), command].map((text) => encodeURIComponent(text.toWellFormed()));
  return {
    method: "POST",
    path: API_PREFIX + segments.join("/"),
    target: path,
    command,
    contract,
    declared,
    parameters: [],
    body: declared.input,
    format: "raw",
    security: api.length > 0 ? api : USUAL_SCHEMES,
    publishes: false,
    isDirect: true,
  };
}
