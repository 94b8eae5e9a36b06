import type { TimeBudget } from "../../broker/time-budget.js";
import { RingfenceError } from "../../protocol/errors.js";
import { isRecord } from "../../protocol/fields.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import { quote } from "../../protocol/text.js";
import { inSlices, SLICE_BYTES } from "./slices.js";
import { SCHEMA_INSTANCE, type XmlName } from "./xml-reader.js";

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';

const MAX_XML_LENGTH = 32 * MEBIBYTE;
const NAME = /^(?![ªµº])[\p{L}_](?:(?![ªµº])[\p{L}\p{Mn}\p{Mc}\p{Nd}_.-]){0,255}$/u;
const STRING_OR_NUMBER = /("[^"\\]*(?:\\.[^"\\]*)*")|-?\d[\d.eE+-]*/g;
const NOT_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;
const IN_TEXT = /[&<>\r]/g;
const IN_ATTRIBUTE = /[&<>"\t\n\r]/g;
const PIECE = /.{1,2048}/gsu;
const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

/** Parses JSON with each number as its own text, so that 64-bit integers keep their digits. */
export function parseKeepingDigits(json: string): unknown {
  return JSON.parse(json.replace(STRING_OR_NUMBER, (token, string) => string ?? `"${token}"`));
}

/** A character that XML cannot carry at all becomes U+FFFD. */
export function escapeXml(text: string, special = IN_TEXT): string {
  return text.replace(NOT_XML, "\ufffd").replace(special, (mark) => ENTITIES[mark] ?? `&#${mark.charCodeAt(0)};`);
}

/** The reverse of what the reader does, in small pieces. The items of a list with no name are `item` elements. */
export function* writeElement({ name, namespace }: XmlName, content: unknown): Generator<string> {
  const members = Array.isArray(content) ? { item: content } : isRecord(content) ? content : { "#text": content };
  const keys = Object.keys(members);
  yield `<${checkName(name)}`;
  if (namespace !== "") yield* attribute("xmlns", namespace);
  if (content === null) yield ` xmlns:xsi="${SCHEMA_INSTANCE}" xsi:nil="true"`;
  for (const key of keys) {
    if (key[0] !== "@" || members[key] === null || (key === "@xmlns" && namespace !== "")) continue;
    yield* attribute(checkName(key.slice(1)), textOf(key, members[key]));
  }
  yield ">";
  for (const key of keys) {
    const member = members[key];
    if (key === "#text") yield* escaped(textOf(key, member ?? ""), IN_TEXT);
    if (key === "#text" || key[0] === "@") continue;
    for (const item of Array.isArray(member) ? member : [member])
      yield* writeElement({ name: key, namespace: "" }, item);
  }
  yield `</${name}>`;
}

/** Gathers pieces into a body, a slice's worth at a time. */
export async function gatherXml(pieces: Iterator<string>, budget: TimeBudget): Promise<Buffer> {
  const slices: Buffer[] = [];
  let isWhole = false;
  await inSlices(budget, MAX_XML_LENGTH, () => {
    let text = "";
    while (!isWhole && text.length < SLICE_BYTES) {
      const { done, value } = pieces.next();
      if (done) isWhole = true;
      else text += value;
    }
    slices.push(Buffer.from(text));
    return !isWhole;
  });
  if (isWhole) return Buffer.concat(slices);
  throw new RingfenceError("failed", "the reply is too large as XML; send less");
}

function* attribute(name: string, value: string): Generator<string> {
  yield ` ${name}="`;
  yield* escaped(value, IN_ATTRIBUTE);
  yield '"';
}

function* escaped(text: string, special: RegExp): Generator<string> {
  for (const [piece] of text.length > 2048 ? text.matchAll(PIECE) : [[text]]) yield escapeXml(piece, special);
}

function textOf(key: string, value: unknown): string {
  if (typeof value !== "object") return String(value);
  throw new RingfenceError("failed", `the reply has ${quote(value)} under ${quote(key)}; in XML that must be text`);
}

function checkName(name: string): string {
  if (NAME.test(name)) return name;
  throw new RingfenceError("failed", `the reply has the key ${quote(name)}, which is not an XML name; rename it`);
}
