import { RingfenceError } from "./errors.js";
import { nearest, quote } from "./text.js";

export interface NumberRange {
  readonly min: number;
  readonly max: number;
  /** Whether a fraction is allowed. */
  readonly fraction?: boolean;
}

const DECIMAL = /^\s*-?\d+(\.\d+)?\s*$/;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * Reads an object that someone typed or a guest sent. Every refusal is `invalid`, names the
 * field and says what would do. Getters return `undefined` for a key that is absent or null.
 */
export class Fields {
  private readonly values: Record<string, unknown>;
  private readonly prefix: string;

  /** `name` is where the object stands in a larger one, such as `limits`. */
  constructor(value: unknown, known: readonly string[], name = "") {
    this.prefix = name && `${name}.`;
    if (!isRecord(value)) {
      const keys = known.length > 0 ? ` with keys among ${known.join(", ")}` : "";
      throw new RingfenceError("invalid", `${name || "body"}: expected an object${keys}, got ${quote(value)}`);
    }
    this.values = value;
    for (const key of Object.keys(value)) {
      if (known.includes(key)) continue;
      const guess = nearest(key, known);
      const fix = guess ? `did you mean "${guess}"?` : `the keys are ${known.join(", ") || "none"}`;
      throw new RingfenceError("invalid", `unknown key ${quote(this.prefix + key)}; ${fix}`);
    }
  }

  /** The field's full name, for messages. */
  name(key: string): string {
    return this.prefix + key;
  }

  raw(key: string): unknown {
    return (Object.hasOwn(this.values, key) ? this.values[key] : undefined) ?? undefined;
  }

  string(key: string): string | undefined {
    const value = this.raw(key);
    return value === undefined || typeof value === "string" ? value : this.expected(key, "a string");
  }

  /** A number, or one typed as a string. */
  number(key: string, { min, max, fraction = false }: NumberRange): number | undefined {
    const typed = this.raw(key);
    if (typed === undefined) return undefined;
    const value = typeof typed === "string" && DECIMAL.test(typed) ? Number(typed) : typed;
    const inRange = typeof value === "number" && value >= min && value <= max;
    if (inRange && (fraction || Number.isInteger(value))) return value;
    return this.expected(key, `a ${fraction ? "" : "whole "}number from ${min} to ${max}`);
  }

  boolean(key: string): boolean | undefined {
    const value = this.raw(key);
    if (value === undefined || typeof value === "boolean") return value;
    return value === "true" || value === "false" ? value === "true" : this.expected(key, "true or false");
  }

  choice<Choice extends string>(key: string, choices: readonly Choice[]): Choice | undefined {
    const value = this.raw(key) as Choice | undefined;
    return value === undefined || choices.includes(value) ? value : this.expected(key, `one of ${choices.join(", ")}`);
  }

  /** A list of at most `most` items. A lone item stands for a list of one, and no key for none. */
  list(key: string, most: number): readonly unknown[] {
    const value = this.raw(key) ?? [];
    const items = Array.isArray(value) ? value : [value];
    return items.length <= most ? items : this.refuse(key, `has ${items.length} items; keep it to ${most}`);
  }

  strings(key: string, most: number): readonly string[] {
    const items = this.list(key, most);
    return items.every((item) => typeof item === "string") ? items : this.expected(key, "a list of strings");
  }

  object(key: string, known: readonly string[]): Fields | undefined {
    const value = this.raw(key);
    return value === undefined ? undefined : new Fields(value, known, this.name(key));
  }

  /** For the right of `??`, when a field is required. */
  missing(key: string, example: string): never {
    return this.refuse(key, `is required, as in ${key}: ${example}`);
  }

  refuse(key: string, why: string): never {
    throw new RingfenceError("invalid", `${this.name(key)}: ${why}`);
  }

  private expected(key: string, what: string): never {
    return this.refuse(key, `expected ${what}, got ${quote(this.raw(key))}`);
  }
}
