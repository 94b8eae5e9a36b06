import { RingfenceError } from "../protocol/errors.js";
import { printable } from "../protocol/text.js";

export type Environment = Readonly<Record<string, string | undefined>>;

const REFERENCE = /\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/**
 * Fills `${NAME}` and `${NAME:-default}` in every string of a copy of `value`. `$${NAME}` is the
 * text `${NAME}`. What a variable holds stays text: it is never parsed or filled in turn.
 */
export function fillFromEnvironment(value: unknown, environment: Environment, key: string): unknown {
  // A list in place of recursion, so that how deep a value may be is left to whoever reads it.
  const unfilled: [copy: Record<string, unknown>, key: string][] = [];
  const fill = (inner: unknown, innerKey: string): unknown => {
    if (typeof inner === "string") return fillText(inner, environment, innerKey);
    if (typeof inner === "number" && !Number.isFinite(inner)) {
      throw new RingfenceError("invalid", `${printable(innerKey)}: ${inner} has no JSON form; write a finite number`);
    }
    if (typeof inner !== "object" || inner === null) return inner;
    const copy = Array.isArray(inner) ? [...inner] : { ...inner };
    unfilled.push([copy as Record<string, unknown>, innerKey]);
    return copy;
  };
  const filled = fill(value, key);
  for (const [copy, outer] of unfilled) {
    for (const [name, inner] of Object.entries(copy)) {
      copy[name] = fill(inner, Array.isArray(copy) ? `${outer}[${name}]` : outer ? `${outer}.${name}` : name);
    }
  }
  return filled;
}

function fillText(text: string, environment: Environment, key: string): string {
  return text.replace(REFERENCE, (reference: string, escaped: string, name: string, fallback: string | undefined) => {
    if (escaped) return reference.slice(1);
    const set = Object.hasOwn(environment, name) ? environment[name] : undefined;
    const filled = fallback === undefined ? set : set || fallback;
    if (filled !== undefined) return filled;
    const fix = `set it, or write \${${name}:-default}, or $\${${name}} for the text itself`;
    throw new RingfenceError("invalid", `${printable(key)}: the environment has no ${name}; ${fix}`);
  });
}
