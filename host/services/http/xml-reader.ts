import { SaxesParser, type SaxesTagNS } from "saxes";
import type { TimeBudget } from "../../broker/time-budget.js";
import { printable, shorten } from "../../protocol/text.js";
import { charsetOf, decodeInSlices } from "./decoding.js";
import { Refusal } from "./failures.js";

/** Elements and attributes in a request, or values in a reply. It bounds the steps that cannot be sliced. */
export const MAX_XML_NODES = 50_000;
export const SCHEMA_INSTANCE = "http://www.w3.org/2001/XMLSchema-instance";
const DECLARATIONS = "http://www.w3.org/2000/xmlns/";

export interface XmlName {
  /** Without its prefix. */
  readonly name: string;
  readonly namespace: string;
}

export interface XmlElement extends XmlName {
  readonly attributes: readonly (readonly [name: string, value: string])[];
  readonly isNil: boolean;
  readonly children: XmlElement[];
  text: string;
  /** Its content. It is written as the element closes, which spreads the work over the slices. */
  json: string;
}

/** Returns the root. A DOCTYPE is refused, so there is no entity to expand or to fetch. */
export async function readXml(
  body: Uint8Array,
  contentType: string | undefined,
  depth: number,
  budget: TimeBudget,
): Promise<XmlElement> {
  const parser = new SaxesParser({ xmlns: true });
  const open: XmlElement[] = [];
  let root: XmlElement | undefined;
  let nodes = 0;
  const count = (): void => {
    if (++nodes <= MAX_XML_NODES) return;
    throw new Refusal("too-large", `the XML has over ${MAX_XML_NODES} elements and attributes; send fewer`);
  };
  const addText = (text: string): void => {
    if (open.length > 0) open[open.length - 1].text += text;
  };
  parser.on("error", (error) => {
    throw new Refusal("invalid", `the body is not XML: ${printable(shorten(error.message, 200))}`);
  });
  parser.on("doctype", () => {
    throw new Refusal("invalid", "the XML has a DOCTYPE; remove it, since no entities are expanded");
  });
  parser.on("attribute", count);
  parser.on("opentag", (tag) => {
    count();
    if (open.length === depth) throw new Refusal("invalid", `the XML nests more than ${depth} deep; flatten it`);
    const element = elementOf(tag);
    open.at(-1)?.children.push(element);
    open.push(element);
    root ??= element;
  });
  parser.on("closetag", () => {
    const element = open.pop() as XmlElement;
    element.json = jsonOf(element);
  });
  parser.on("text", addText);
  parser.on("cdata", addText);
  let hasBegun = false;
  await decodeInSlices(body, charsetOf(body, contentType), budget, (text) => {
    // Templates often leave a blank line before the declaration, where XML allows none.
    const piece = hasBegun ? text : text.trimStart();
    hasBegun ||= piece !== "";
    parser.write(piece);
  });
  parser.close();
  return root as XmlElement;
}

function elementOf(tag: SaxesTagNS): XmlElement {
  const all = Object.values(tag.attributes);
  const own = all.filter(({ uri }) => uri !== DECLARATIONS && uri !== SCHEMA_INSTANCE);
  return {
    name: tag.local,
    namespace: tag.uri,
    attributes: own.map(({ local, value }) => [local, value]),
    isNil: all.some(({ uri, local, value }) => uri === SCHEMA_INSTANCE && local === "nil" && /^(true|1)$/.test(value)),
    children: [],
    text: "",
    json: "",
  };
}

/** An element's content as JSON: its text, or an object of `@attributes`, children and `#text`. */
function jsonOf({ attributes, isNil, children, text }: XmlElement): string {
  if (isNil) return "null";
  if (attributes.length === 0 && children.length === 0) return JSON.stringify(text);
  const members = new Map<string, string[]>();
  const add = (key: string, json: string): unknown => members.get(key)?.push(json) ?? members.set(key, [json]);
  for (const [name, value] of attributes) add(`@${name}`, JSON.stringify(value));
  for (const child of children) add(child.name, child.json);
  if (children.length === 0 ? text !== "" : text.trim() !== "") add("#text", JSON.stringify(text));
  // Unlike `join`, adding strings copies nothing, so a deep document is not copied once for each level.
  let object = "";
  for (const [key, values] of members) {
    const items = values.reduce((list, value) => `${list},${value}`);
    object += `${object && ","}"${key}":${values.length > 1 ? `[${items}]` : items}`;
  }
  return `{${object}}`;
}

/** The content of a document's main element. An empty one is an object, as it would be with fields in it. */
export function payloadOf({ attributes, isNil, children, text, json }: XmlElement): string {
  return !isNil && attributes.length + children.length === 0 && text.trim() === "" ? "{}" : json;
}
