// Checks for the JSON that other hosts send. Keys that a shape does not name are dropped, so a later
// release can add some without a new wire version.

import { isRecord } from "../protocol/fields.js";
import { LIMIT_NAMES, type Limits } from "../protocol/limits.js";
import { resolvePath, resolvePattern } from "../protocol/path.js";
import { quote } from "../protocol/text.js";
import { Malformed } from "./wire.js";

/** Returns the value, or throws. */
export type Shape<Value> = (value: unknown) => Value;

export function where<Value>(what: string, test: (value: unknown) => boolean): Shape<Value> {
  return (value) => {
    if (test(value)) return value as Value;
    throw new Malformed(`expected ${what}, got ${quote(value)}`);
  };
}

export const flag = where<boolean>("true or false", (value) => typeof value === "boolean");
export const text = where<string>("text", (value) => typeof value === "string");
export const number = where<number>("a number", Number.isFinite);
export const integer = where<number>("a 32-bit integer", (value) => typeof value === "number" && value === (value | 0));
export const record = where<Record<string, unknown>>("an object", isRecord);
export const path = where<string>("a path", (value) => resolvePath(value as string, "/") === value);
export const pattern = where<string>("a pattern", (value) => resolvePattern(value as string, "/", "path") === value);
export const appPath: Shape<string> = (value) => (value === "/" ? value : path(value));

export function matching(expression: RegExp): Shape<string> {
  return where(`text like ${expression}`, (value) => typeof value === "string" && expression.test(value));
}

export function between({ min, max }: { readonly min: number; readonly max: number }): Shape<number> {
  return where(`a number from ${min} to ${max}`, (value) => typeof value === "number" && value >= min && value <= max);
}

export function oneOf<const Choice>(choices: readonly Choice[]): Shape<Choice> {
  return where(`one of ${choices.join(", ")}`, (value) => choices.includes(value as Choice));
}

export function orNull<Value>(shape: Shape<Value>): Shape<Value | null> {
  return (value) => (value === null ? null : shape(value));
}

export function listOf<Item>(item: Shape<Item>, most: number): Shape<readonly Item[]> {
  const list = where<unknown[]>(`a list of at most ${most}`, (value) => Array.isArray(value) && value.length <= most);
  return (value) => list(value).map((each) => item(each));
}

export function objectOf<Value>(shapes: { readonly [Key in keyof Value]-?: Shape<Value[Key]> }): Shape<Value> {
  const entries = Object.entries<Shape<unknown>>(shapes);
  return (value) => {
    const fields = record(value);
    return Object.fromEntries(entries.map(([key, shape]) => [key, shape(fields[key])])) as Value;
  };
}

export const limits = objectOf<Limits>(Object.fromEntries(LIMIT_NAMES.map((name) => [name, number])) as never);
