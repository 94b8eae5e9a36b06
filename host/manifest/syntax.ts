import JSON5 from "json5";
import { RingfenceError } from "../protocol/errors.js";
import { printable, quote } from "../protocol/text.js";

const COMMENT = String.raw`//[^\n\r]*|/\*[^]*?\*/`;
const STRING = String.raw`"[^"\\]*(?:\\[^][^"\\]*)*"|'[^'\\]*(?:\\[^][^'\\]*)*'`;
const TOKEN = new RegExp(String.raw`${COMMENT}|${STRING}|[{}[\]:;=]|[^\s{}[\]:;=,"'/]+`, "g");
const PREFIX = /^(?:export default|(?:export )?(?:let|const|var) [\w$]+ =|module\.exports =)$/;

interface Token {
  readonly text: string;
  readonly at: number;
}

/** Parses JSON5 that may be dressed as a JavaScript declaration. Nothing in it is run. */
export function parseManifestText(text: string): unknown {
  const tokens = [...text.matchAll(TOKEN)]
    .filter(([token]) => token[0] !== "/")
    .map((match) => ({ text: match[0], at: match.index }));
  if (tokens.length === 0) throw new RingfenceError("invalid", 'it is empty; write { name: { module: "file.ts" } }');
  const prefix = tokens.slice(
    0,
    Math.max(
      0,
      tokens.findIndex((token) => token.text === "{" || token.text === "["),
    ),
  );
  const dress = PREFIX.test(prefix.map((token) => token.text).join(" ")) ? prefix : [];
  if (tokens[tokens.length - 1].text === ";") dress.push(tokens[tokens.length - 1]);
  // Blanks keep every line and column where the author sees it.
  const bare = dress.reduce(
    (rest, { text: word, at }) => rest.slice(0, at) + " ".repeat(word.length) + rest.slice(at + word.length),
    text,
  );
  let value: unknown;
  try {
    value = JSON5.parse(bare);
  } catch (error) {
    const { message, lineNumber, columnNumber } = error as SyntaxError & { lineNumber: number; columnNumber: number };
    const what = printable(message.replace(/^JSON5: | at \d+:\d+$/g, ""));
    throw new RingfenceError("invalid", `line ${lineNumber}, column ${columnNumber}: ${what}; ${fixFor(what)}`);
  }
  refuseRepeatedKeys(text, tokens);
  return value;
}

function fixFor(complaint: string): string {
  if (/[“”‘’]/.test(complaint)) return "use straight quotes";
  if (/'[-*]'/.test(complaint)) return 'put quotes around a key or a path, as in "order-log" or "*cart"';
  if (complaint.includes("'#'")) return "begin a comment with //";
  return "a manifest is JSON5, so check its commas, quotes and brackets, and use no code";
}

/** JSON5 would keep the last of two, and a service would silently be missing. */
function refuseRepeatedKeys(text: string, tokens: readonly Token[]): void {
  const open: Set<string>[] = [];
  for (const [index, token] of tokens.entries()) {
    if (token.text === "{") open.push(new Set());
    else if (token.text === "}") open.pop();
    if (tokens[index + 1]?.text !== ":") continue;
    const key: string = JSON5.parse(/^["']/.test(token.text) ? token.text : `"${token.text}"`);
    const keys = open[open.length - 1];
    if (keys.has(key)) {
      const line = text.slice(0, token.at).split(/\r\n?|\n/).length;
      throw new RingfenceError("invalid", `line ${line}: the key ${quote(key)} appears twice; rename or remove one`);
    }
    keys.add(key);
  }
}
