import type { TimeBudget } from "../../broker/time-budget.js";
import type { Exchange } from "./exchange.js";
import type { Refusal } from "./failures.js";
import { readJson } from "./json.js";
import type { ReplyHead } from "./reply-head.js";
import type { RequestContext } from "./request-context.js";
import type { Entity } from "./response.js";
import type { Format } from "./spec.js";

/** One request, as a format sees it. */
export interface Occasion {
  readonly exchange: Exchange;
  readonly request: RequestContext;
  readonly depth: number;
  readonly budget: TimeBudget;
}

/** How one format turns a body into a payload, and back. */
export interface Codec {
  /** Throws a `Refusal`. It may add to the request's context. */
  read(body: Uint8Array, occasion: Occasion): Promise<Uint8Array>;
  /** Without one, or if the reply names its own type, the body goes out untouched. */
  write?(body: Uint8Array | null, head: ReplyHead, occasion: Occasion): Promise<Entity>;
  /** Without one, an error is JSON. */
  refuse?(exchange: Exchange, refusal: Refusal, request: RequestContext | null): void;
}

export const RAW: Codec = { read: async (body) => body };

const JSON_CODEC: Codec = {
  read: (body, { exchange, depth, budget }) => readJson(body, exchange.request.header("content-type"), depth, budget),
};

/** The parsers for XML and forms are loaded by the first channel that needs them. */
export async function loadCodec(format: Format): Promise<Codec> {
  if (format === "xml" || format === "soap") return (await import("./xml-codecs.js"))[format];
  if (format !== "form") return format === "json" ? JSON_CODEC : RAW;
  const { readForm } = await import("./form.js");
  return {
    read: async (body, { exchange, budget }) =>
      body.length === 0 ? Buffer.from("{}") : readForm(body, exchange.request.header("content-type"), budget),
  };
}
