import { RingfenceError } from "../../protocol/errors.js";
import { quote } from "../../protocol/text.js";
import type { JsonTree } from "./json-tree.js";
import { piecesOf } from "./pieces.js";
import { SCHEMA_INSTANCE, type XmlName } from "./xml-reader.js";

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';

const NAME = /^(?![ªµº])[\p{L}_](?:(?![ªµº])[\p{L}\p{Mn}\p{Mc}\p{Nd}_.-]){0,255}$/u;
const NOT_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;
const IN_TEXT = /[&<>\r]/g;
const IN_ATTRIBUTE = /[&<>"\t\n\r]/g;
const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

/** A character that XML cannot carry at all becomes U+FFFD. */
export function escapeXml(text: string, special = IN_TEXT): string {
  return text.replace(NOT_XML, "\ufffd").replace(special, (mark) => ENTITIES[mark] ?? `&#${mark.charCodeAt(0)};`);
}

/** The reverse of what the reader does, in small pieces. The items of a list with no name are `item` elements. */
export function* writeElement({ name, namespace }: XmlName, content: JsonTree): Generator<string> {
  const members: Iterable<[string, JsonTree]> =
    content instanceof Map ? content : [[Array.isArray(content) ? "item" : "#text", content]];
  yield `<${checkName(name)}`;
  if (namespace !== "") yield* attribute("xmlns", namespace);
  if (content === null) yield ` xmlns:xsi="${SCHEMA_INSTANCE}" xsi:nil="true"`;
  for (const [key, member] of members) {
    // A key that writes nothing is a step too.
    if (key[0] !== "@" || member === null || (key === "@xmlns" && namespace !== "")) yield "";
    else yield* attribute(checkName(key.slice(1)), textOf(key, member));
  }
  yield ">";
  for (const [key, member] of members) {
    yield "";
    if (key === "#text") yield* escaped(textOf(key, member ?? ""), IN_TEXT);
    if (key === "#text" || key[0] === "@") continue;
    for (const item of Array.isArray(member) ? member : [member])
      yield* writeElement({ name: key, namespace: "" }, item);
  }
  yield `</${name}>`;
}

function* attribute(name: string, value: string): Generator<string> {
  yield ` ${name}="`;
  yield* escaped(value, IN_ATTRIBUTE);
  yield '"';
}

function* escaped(text: string, special: RegExp): Generator<string> {
  for (const piece of piecesOf(text)) yield escapeXml(piece, special);
}

function textOf(key: string, value: JsonTree): string {
  if (typeof value === "string") return value;
  throw new RingfenceError("failed", `the reply has an object or a list under ${quote(key)}; in XML that must be text`);
}

function checkName(name: string): string {
  if (NAME.test(name)) return name;
  throw new RingfenceError("failed", `the reply has the key ${quote(name)}, which is not an XML name; rename it`);
}
