import { RingfenceError } from "../protocol/errors.js";
import { isRecord } from "../protocol/fields.js";

export type Environment = Readonly<Record<string, string | undefined>>;

const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;
const MAX_DEPTH = 64;

/**
 * Fills `${NAME}` and `${NAME:-default}` in every string of `value`. `$${NAME}` is the text
 * `${NAME}`. What a variable holds stays text: it is never parsed or filled in turn.
 */
export function fillFromEnvironment(value: unknown, environment: Environment, key: string, depth = 0): unknown {
  if (depth > MAX_DEPTH) throw new RingfenceError("invalid", `it is nested over ${MAX_DEPTH} deep; flatten it`);
  const fill = (inner: unknown, innerKey: string): unknown =>
    fillFromEnvironment(inner, environment, innerKey, depth + 1);
  if (Array.isArray(value)) return value.map((item, index) => fill(item, `${key}[${index}]`));
  if (isRecord(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([name, inner]) => [name, fill(inner, key ? `${key}.${name}` : name)]),
    );
  }
  if (typeof value === "number" && !Number.isFinite(value)) {
    throw new RingfenceError("invalid", `${key}: ${value} has no JSON form; write a finite number`);
  }
  if (typeof value !== "string") return value;
  return value.replace(REFERENCE, (reference: string, escaped: string, name: string, fallback: string | undefined) => {
    if (escaped) return reference.slice(1);
    const set = Object.hasOwn(environment, name) ? environment[name] : undefined;
    const filled = fallback === undefined ? set : set || fallback;
    if (filled !== undefined) return filled;
    throw new RingfenceError(
      "invalid",
      `${key}: the environment has no ${name}; set it, or write \${${name}:-default}`,
    );
  });
}
