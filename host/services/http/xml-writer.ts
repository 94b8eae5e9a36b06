import { RingfenceError } from "../../protocol/errors.js";
import { isRecord } from "../../protocol/fields.js";
import { quote } from "../../protocol/text.js";
import { SCHEMA_INSTANCE, type XmlName } from "./xml-reader.js";

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>';

const MAX_XML_LENGTH = 64 * 1024 * 1024;
const NAME = /^(?![ªµº])[\p{L}_](?:(?![ªµº])[\p{L}\p{Mn}\p{Mc}\p{Nd}_.-]){0,255}$/u;
const STRING_OR_NUMBER = /("[^"\\]*(?:\\.[^"\\]*)*")|-?\d[\d.eE+-]*/g;
const NOT_XML = /[^\t\n\r\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;
const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

/** Parses JSON with each number as its own text, so that 64-bit integers keep their digits. */
export function parseKeepingDigits(json: string): unknown {
  return JSON.parse(json.replace(STRING_OR_NUMBER, (token, string) => string ?? `"${token}"`));
}

/** A character that XML cannot carry at all becomes U+FFFD. */
export function escapeXml(text: string, special = /[&<>\r]/g): string {
  return text.replace(NOT_XML, "\ufffd").replace(special, (mark) => ENTITIES[mark] ?? `&#${mark.charCodeAt(0)};`);
}

/** The reverse of `contentOf`. The items of a list that has no name of its own are `item` elements. */
export function writeElement({ name, namespace }: XmlName, content: unknown): string {
  const pieces: string[] = [];
  let length = 0;
  const put = (piece: string): void => {
    length += piece.length;
    if (length > MAX_XML_LENGTH) throw new RingfenceError("failed", "the reply is over 64 MiB as XML; send less");
    pieces.push(piece);
  };
  const write = (tag: string, value: unknown, declared: string): void => {
    const members = Object.entries(
      Array.isArray(value) ? { item: value } : isRecord(value) ? value : { "#text": value },
    );
    put(`<${checkName(tag)}${declared && attribute("xmlns", declared)}`);
    if (value === null) put(` xmlns:xsi="${SCHEMA_INSTANCE}" xsi:nil="true"`);
    for (const [key, member] of members) {
      if (key[0] !== "@" || member === null || (key === "@xmlns" && declared)) continue;
      put(attribute(checkName(key.slice(1)), textOf(key, member)));
    }
    put(">");
    for (const [key, member] of members) {
      if (key === "#text") put(escapeXml(textOf(key, member ?? "")));
      else if (key[0] !== "@") for (const item of Array.isArray(member) ? member : [member]) write(key, item, "");
    }
    put(`</${tag}>`);
  };
  write(name, content, namespace);
  return pieces.join("");
}

function attribute(name: string, value: string): string {
  return ` ${name}="${escapeXml(value, /[&<>"\t\n\r]/g)}"`;
}

function textOf(key: string, value: unknown): string {
  if (typeof value !== "object") return String(value);
  throw new RingfenceError("failed", `the reply has ${quote(value)} under ${quote(key)}; in XML that must be text`);
}

function checkName(name: string): string {
  if (NAME.test(name)) return name;
  throw new RingfenceError("failed", `the reply has the key ${quote(name)}, which is not an XML name; rename it`);
}
