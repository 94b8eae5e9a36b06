import { RingfenceError } from "../../protocol/errors.js";
import { MAX_NAME_LENGTH } from "./pieces.js";

/** A number or a boolean is its own text, so that 64-bit integers keep their digits. */
export type JsonTree = string | null | JsonTree[] | Map<string, JsonTree>;

/** A bracket, a quote, a bare value, or a run of what lies between them. */
const TOKEN = /[[\]{}"]|[\w.+-]+|[\s,:]{1,4096}/y;
const STRING_PIECE = /(?:[^"\\]{1,64}|\\u.{4}|\\.){1,256}/y;

/** Parses a reply that is known to be sound JSON, in steps, which `JSON.parse` cannot. */
export function* parseInSteps(json: string): Generator<void, JsonTree> {
  const top: JsonTree[] = [];
  const open: (JsonTree[] | Map<string, JsonTree>)[] = [top];
  let key: string | null = null;
  let at = 0;
  const take = (pattern: RegExp): string => {
    pattern.lastIndex = at;
    const [text] = pattern.exec(json) as RegExpExecArray;
    at += text.length;
    return text;
  };
  const add = (value: JsonTree): void => {
    const parent = open[open.length - 1];
    if (Array.isArray(parent)) {
      parent.push(value);
    } else if (key !== null) {
      parent.set(key, value);
      key = null;
    } else {
      key = value as string;
      if (key.length > MAX_NAME_LENGTH) throw new RingfenceError("failed", "the reply has a key too long for XML");
    }
    if (typeof value === "object" && value !== null) open.push(value);
  };
  while (at < json.length) {
    const token = take(TOKEN);
    if (token === '"') {
      let text = "";
      while (json[at] !== '"') {
        text += JSON.parse(`"${take(STRING_PIECE)}"`);
        yield;
      }
      at++;
      add(text);
    } else if (token === "[") add([]);
    else if (token === "{") add(new Map());
    else if (token === "]" || token === "}") open.pop();
    else if (/^[\w-]/.test(token)) add(token === "null" ? null : token);
    yield;
  }
  return top[0];
}
