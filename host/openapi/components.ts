import { createHash } from "node:crypto";
import { type Contract, reachableModels } from "./contract.js";
import { Names } from "./names.js";
import type { Schema } from "./schema.js";

/** A field with a default may be left out of an input, but an output always has it. */
export type Side = "input" | "output";

export type JsonSchema = Record<string, unknown>;

/** The `components.schemas` of one document. Models that are alike share a name, whichever service has them. */
export class Components {
  private readonly names: Names;
  private readonly byDigest = new Map<string, string>();
  private readonly digests = new Map<Schema, Partial<Record<Side, string>>>();
  private readonly wanted = new Map<string, { contract: Contract; model: Schema; side: Side }>();

  constructor(reserved: readonly string[]) {
    this.names = new Names(reserved);
  }

  schema(schema: Schema, contract: Contract, side: Side): JsonSchema {
    return toJsonSchema(schema, side, (model) => `#/components/schemas/${this.nameOf(model, contract, side)}`);
  }

  /** Every model that was referred to, directly or not. */
  all(): Record<string, JsonSchema> {
    const schemas: [string, JsonSchema][] = [];
    for (const [name, { contract, model, side }] of this.wanted)
      schemas.push([name, this.schema(model, contract, side)]);
    return Object.fromEntries(schemas);
  }

  private nameOf(model: string, contract: Contract, side: Side): string {
    const digest = this.digestOf(model, contract, side);
    let name = this.byDigest.get(digest);
    if (name === undefined) {
      const hasOtherSide = side === "input" && this.byDigest.has(this.digestOf(model, contract, "output"));
      name = this.names.take(hasOtherSide ? `${model}Input` : model);
      this.byDigest.set(digest, name);
      this.wanted.set(name, { contract, model: contract.models.get(model) as Schema, side });
    }
    return name;
  }

  /** Covers the models that it refers to as well. */
  private digestOf(model: string, contract: Contract, side: Side): string {
    const schema = contract.models.get(model) as Schema;
    const known = this.digests.get(schema) ?? {};
    this.digests.set(schema, known);
    if (known[side] === undefined) {
      const reached = reachableModels(contract, [model]);
      const shapes = reached.map((name) => [name, toJsonSchema(contract.models.get(name) as Schema, side, String)]);
      known[side] = createHash("sha256").update(JSON.stringify(shapes)).digest("hex");
    }
    return known[side];
  }
}

function toJsonSchema(schema: Schema, side: Side, referTo: (model: string) => string): JsonSchema {
  const { model, type, isNullable, choices, items, values, fields } = schema;
  const notes = { description: schema.description, default: schema.default };
  if (model !== undefined) {
    const reference = { $ref: referTo(model) };
    return isNullable ? { anyOf: [reference, { type: "null" }], ...notes } : { ...reference, ...notes };
  }
  const inner = (each: Schema): JsonSchema => toJsonSchema(each, side, referTo);
  const required = fields?.filter(({ isRequired }) => isRequired || side === "output").map(({ key }) => key);
  return {
    type: type !== undefined && isNullable ? [type, "null"] : type,
    format: schema.format,
    ...notes,
    ...schema.bounds,
    enum: choices && isNullable ? [...choices, null] : choices,
    "x-enum-varnames": isNullable ? undefined : schema.choiceNames,
    items: items && inner(items),
    additionalProperties: values && inner(values),
    required: required?.length ? [...new Set(required)] : undefined,
    properties: fields && Object.fromEntries(fields.map(({ key, schema }) => [key, inner(schema)])),
  };
}
