import { RingfenceError } from "../protocol/errors.js";
import { isRecord } from "../protocol/fields.js";
import { quote, shorten } from "../protocol/text.js";

const MAX_DEPTH = 32;
const MAX_CHOICES = 1024;
const MAX_TEXT_LENGTH = 8192;
const REFERENCE_PREFIX = "#/models/";
const TYPES = ["string", "integer", "number", "boolean", "array", "object"] as const;
const BOUNDS = ["minimum", "maximum"];
const COUNTS = ["minLength", "maxLength", "minItems", "maxItems"];

export const NAME = /^[A-Za-z_]\w{0,127}$/;

type Scalar = string | number | boolean | null;

/** The part of JSON Schema that the host takes from a guest. With neither `model` nor `type`, it is any JSON. */
export interface Schema {
  /** The name of one of the same service's models. */
  readonly model?: string;
  readonly type?: (typeof TYPES)[number];
  readonly isNullable: boolean;
  readonly description?: string;
  readonly default?: Scalar | Scalar[];
  readonly format?: string;
  readonly bounds: Readonly<Record<string, number>>;
  readonly choices?: readonly (string | number)[];
  readonly choiceNames?: readonly string[];
  readonly items?: Schema;
  /** Those of a map. */
  readonly values?: Schema;
  readonly fields?: readonly SchemaField[];
}

export interface SchemaField {
  readonly key: string;
  readonly schema: Schema;
  readonly isRequired: boolean;
}

export function malformed(place: string, why: string): RingfenceError {
  return new RingfenceError("invalid", `${place}: ${why}`);
}

export function readText(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? shorten(value, MAX_TEXT_LENGTH).toWellFormed() : undefined;
}

/**
 * Copies out the keywords that it knows, and drops the rest: nothing that a guest wrote is passed on
 * to a validator or a generator unread, least of all a pattern or a reference to some URL.
 */
export function readSchema(value: unknown, place: string, models: ReadonlySet<string>, depth = 0): Schema {
  if (!isRecord(value)) throw malformed(place, "expected a schema, which is an object");
  if (depth > MAX_DEPTH) throw malformed(place, `it nests more than ${MAX_DEPTH} deep`);
  const inner = (schema: unknown, step: string): Schema => readSchema(schema, `${place}/${step}`, models, depth + 1);
  const notes = { description: readText(value.description), default: readDefault(value.default) };
  const { anyOf, $ref: reference } = value;
  if (anyOf !== undefined) {
    if (!Array.isArray(anyOf) || anyOf.length !== 2 || anyOf[1]?.type !== "null") {
      throw malformed(place, 'anyOf must be [a schema, {"type": "null"}]');
    }
    return { ...inner(anyOf[0], "anyOf/0"), ...notes, isNullable: true };
  }
  if (reference !== undefined) {
    const model =
      typeof reference === "string" &&
      reference.startsWith(REFERENCE_PREFIX) &&
      reference.slice(REFERENCE_PREFIX.length);
    if (model && models.has(model)) return { ...notes, model, isNullable: false, bounds: {} };
    throw malformed(place, `$ref must be "${REFERENCE_PREFIX}" and the name of one of its models`);
  }
  const type = TYPES.find((each) => each === value.type);
  if (type === undefined && value.type !== undefined) throw malformed(place, `type must be one of ${TYPES.join(", ")}`);
  const { properties, additionalProperties, format } = value;
  const required = new Set(Array.isArray(value.required) ? value.required : []);
  const fields = Object.entries(isRecord(properties) ? properties : {}).map(([key, schema]) => ({
    key: key.toWellFormed(),
    schema: inner(schema, `properties/${quote(key)}`),
    isRequired: required.has(key),
  }));
  return {
    ...notes,
    ...readChoices(value),
    type,
    isNullable: false,
    format: typeof format === "string" && /^[a-z][a-z\d-]{0,31}$/.test(format) ? format : undefined,
    bounds: readBounds(value),
    items: type === "array" ? inner(value.items ?? {}, "items") : undefined,
    values:
      type === "object" && isRecord(additionalProperties)
        ? inner(additionalProperties, "additionalProperties")
        : undefined,
    fields: type === "object" && isRecord(properties) ? fields : undefined,
  };
}

function isScalar(value: unknown): value is Scalar {
  return value === null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);
}

function readDefault(value: unknown): Schema["default"] {
  return isScalar(value) || (Array.isArray(value) && value.every(isScalar)) ? value : undefined;
}

function readBounds(value: Record<string, unknown>): Record<string, number> {
  const isCount = (count: unknown): boolean => Number.isSafeInteger(count) && (count as number) >= 0;
  const keys = [...BOUNDS.filter((key) => Number.isFinite(value[key])), ...COUNTS.filter((key) => isCount(value[key]))];
  return Object.fromEntries(keys.map((key) => [key, value[key] as number]));
}

/** The names become identifiers in generated clients. */
function readChoices({ enum: choices, "x-enum-varnames": names }: Record<string, unknown>): Partial<Schema> {
  const isChoice = (choice: unknown): boolean => typeof choice === "string" || Number.isFinite(choice);
  if (!Array.isArray(choices) || choices.length === 0 || choices.length > MAX_CHOICES || !choices.every(isChoice))
    return {};
  const areNamed =
    Array.isArray(names) &&
    names.length === choices.length &&
    names.every((name) => typeof name === "string" && NAME.test(name));
  return { choices, choiceNames: areNamed ? names : undefined };
}

/** The names of the models that a schema refers to directly. */
export function modelsIn({ model, items, values, fields = [] }: Schema): string[] {
  const inner = [items, values, ...fields.map(({ schema }) => schema)].filter((each) => each !== undefined);
  return model === undefined ? inner.flatMap(modelsIn) : [model];
}
