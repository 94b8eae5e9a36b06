// Controls, line and paragraph separators, and the marks that reorder text on a screen.
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** Makes a stranger's text safe for a terminal or a line-based log. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function shorten(text: string, most: number): string {
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

/** A stranger's value, fit to stand in an error message. */
export function quote(value: unknown): string {
  if (typeof value === "string") return `"${printable(shorten(value, 100))}"`;
  if (Array.isArray(value)) return "a list";
  return typeof value === "object" && value !== null ? "an object" : String(value);
}

/** The candidate that `word` is most likely a slip for, if any is close. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  if (word.length > 64) return undefined;
  const typed = word.toLowerCase();
  let best: string | undefined;
  let least = Math.min(3, Math.floor(word.length / 2)) + 1;
  for (const candidate of candidates) {
    const distance = editDistance(typed, candidate.toLowerCase());
    if (distance < least) [best, least] = [candidate, distance];
  }
  return best;
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 0; row < from.length; row++) {
    const costs = [row + 1];
    for (let column = 0; column < to.length; column++) {
      const swap = above[column] + (from[row] === to[column] ? 0 : 1);
      costs.push(Math.min(swap, above[column + 1] + 1, costs[column] + 1));
    }
    above = costs;
  }
  return above[to.length];
}

/** The words of an `unknown-command` error. */
export function noSuchCommand(target: string, command: string, commands: readonly string[]): string {
  const guess = commands.length <= 64 ? nearest(command, commands) : undefined;
  const known = commands.length > 0 ? `it has ${shorten(commands.slice(0, 32).join(", "), 300)}` : "it has none";
  return `${target} has no command ${quote(command)}; ${guess ? `did you mean ${quote(guess)}?` : printable(known)}`;
}
