// How the hub reads a line.

import { RingfenceError } from "../../protocol/errors.js";

const QUOTED = String.raw`"(?:[^"\\]|\\.)*"|'[^']*'|“[^”]*”`;
const WHOLLY_QUOTED = new RegExp(`^(?:${QUOTED})$`, "s");
const FIRST_WORD = new RegExp(String.raw`^(${QUOTED}|\S+)(?:\s+(.*))?$`, "s");

/** The first word as it was typed, with its quotes, and the rest of the line. */
export function splitFirst(line: string): [word: string, rest: string] {
  const [, word = "", rest = ""] = FIRST_WORD.exec(line.trim()) ?? [];
  return [word, rest];
}

/** Takes the quotes off a text that is one quoted string. Any other text is left as it is. */
export function unquote(text: string): string {
  if (!WHOLLY_QUOTED.test(text)) return text;
  try {
    return JSON.parse(text);
  } catch {
    return text.slice(1, -1);
  }
}

/** The words of one of the hub's own commands. Backslashes stay, since file names may have them. */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  for (let [word, rest] = splitFirst(line); word !== ""; [word, rest] = splitFirst(rest)) {
    if (WHOLLY_QUOTED.test(word)) words.push(word.slice(1, -1).replaceAll('\\"', '"'));
    else if (/^["'“]/.test(word)) throw new RingfenceError("invalid", `close the quote that begins at ${word}`);
    else words.push(word);
  }
  return words;
}

/** In the hub `Bar` is short for `/Bar`. */
export function pathOf(name: string): string {
  return name.startsWith("/") ? name : `/${name}`;
}

export function nameOf(path: string): string {
  return path.slice(1);
}
