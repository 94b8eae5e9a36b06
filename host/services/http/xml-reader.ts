import { type SaxesAttributeNS, SaxesParser } from "saxes";
import type { TimeBudget } from "../../broker/time-budget.js";
import { printable, shorten } from "../../protocol/text.js";
import { inTurns } from "../slices.js";
import { charsetOf, decodeInSteps } from "./decoding.js";
import { Refusal } from "./failures.js";
import { addMember, boundary, jsonObject, jsonString, MAX_NAME_LENGTH, PIECE_LENGTH, type Text } from "./pieces.js";

/** Elements and attributes in a request, or values in a reply. */
export const MAX_XML_NODES = 50_000;
export const SCHEMA_INSTANCE = "http://www.w3.org/2001/XMLSchema-instance";
const DECLARATIONS = "http://www.w3.org/2000/xmlns/";
/** The parser resolves all of an element's attributes in one step. */
const MAX_ATTRIBUTES = 256;

export interface XmlName {
  /** Without its prefix. */
  readonly name: string;
  readonly namespace: string;
}

export interface XmlElement extends XmlName {
  readonly children: XmlElement[];
  /** Its `@attributes` and its children, by name. */
  readonly members: Map<string, (XmlElement | Text)[]>;
  readonly text: string[];
  isNil: boolean;
  /** Whether its text is only white space. */
  isBlank: boolean;
}

/** Returns the root. A DOCTYPE is refused, so there is no entity to expand or to fetch. */
export async function readXml(
  body: Uint8Array,
  contentType: string | undefined,
  depth: number,
  budget: TimeBudget,
): Promise<XmlElement> {
  const reader = new XmlReader(depth);
  await inTurns(
    budget,
    decodeInSteps(body, charsetOf(body, contentType), (text) => reader.write(text)),
  );
  return reader.end();
}

/** The content of a document's main element, as JSON. An empty one is an object, as it would be with fields in it. */
export function payloadOf(element: XmlElement): Iterable<string> {
  return !element.isNil && element.members.size === 0 && element.isBlank ? ["{}"] : jsonOf(element);
}

/** An element's content: its text, or an object of `@attributes`, children and `#text`. */
function jsonOf(node: XmlElement | Text): Iterable<string> {
  if (!("members" in node)) return jsonString(node);
  if (node.isNil) return ["null"];
  return node.members.size === 0 ? jsonString(node.text) : jsonObject(node.members, jsonOf);
}

class XmlReader {
  private readonly parser = new SaxesParser({ xmlns: true });
  private readonly open: XmlElement[] = [];
  private root: XmlElement | undefined;
  private attributes: [attribute: SaxesAttributeNS, value: Text][] = [];
  /** The start of the text, value or comment that the parser is in the middle of. */
  private spilled: string[] = [];
  private nodes = 0;
  private hasBegun = false;

  constructor(private readonly depth: number) {
    const { parser } = this;
    parser.on("error", (error) => {
      throw new Refusal("invalid", `the body is not XML: ${printable(shorten(error.message, 200))}`);
    });
    parser.on("doctype", () => {
      throw new Refusal("invalid", "the XML has a DOCTYPE; remove it, since no entities are expanded");
    });
    parser.on("opentagstart", ({ name }) => this.count(name));
    parser.on("attribute", (attribute) => this.addAttribute(attribute as SaxesAttributeNS));
    parser.on("opentag", ({ local, uri }) => this.openElement(local, uri));
    parser.on("closetag", () => this.closeElement());
    parser.on("text", (text) => this.addText(text));
    parser.on("cdata", (text) => this.addText(text));
    parser.on("xmldecl", () => {
      if (this.spilled.length > 0) parser.fail("its declaration is too long");
    });
    parser.on("comment", (text) => this.whole(text));
    parser.on("processinginstruction", ({ body }) => this.whole(body));
  }

  write(text: string): void {
    // Templates often leave a blank line before the declaration, where XML allows none.
    const piece = this.hasBegun ? text : text.trimStart();
    this.hasBegun ||= piece !== "";
    this.parser.write(piece);
    // The parser reports nothing until its end, and by then it may be a string made of millions of parts.
    // It has no way to ask for less, so this looks into its buffers, and takes a long text out.
    const buffer = this.parser as unknown as Record<"text" | "name" | "entity" | "piTarget", string>;
    for (const name of [buffer.name, buffer.entity, buffer.piTarget]) checkName(name);
    if (buffer.text.length <= PIECE_LENGTH) return;
    const cut = boundary(buffer.text, buffer.text.length - 1);
    this.spilled.push(buffer.text.slice(0, cut));
    buffer.text = buffer.text.slice(cut);
  }

  end(): XmlElement {
    this.parser.close();
    return this.root as XmlElement;
  }

  private whole(last: string): Text {
    const text = this.spilled;
    this.spilled = [];
    if (last !== "") text.push(last);
    return text;
  }

  private count(name: string): void {
    checkName(name);
    if (++this.nodes > MAX_XML_NODES) throw tooMuch(`over ${MAX_XML_NODES} elements and attributes`);
  }

  private addAttribute(attribute: SaxesAttributeNS): void {
    const { name, prefix, value } = attribute;
    this.count(name);
    // The parser copies a namespace for each attribute that is in it.
    if ((name === "xmlns" || prefix === "xmlns") && (this.spilled.length > 0 || value.length > MAX_NAME_LENGTH)) {
      throw tooMuch(`a namespace of over ${MAX_NAME_LENGTH} characters`);
    }
    if (this.attributes.push([attribute, this.whole(value)]) > MAX_ATTRIBUTES) {
      throw tooMuch(`an element with over ${MAX_ATTRIBUTES} attributes`);
    }
  }

  private openElement(name: string, namespace: string): void {
    const { open, depth } = this;
    if (open.length === depth) throw new Refusal("invalid", `the XML nests more than ${depth} deep; flatten it`);
    const members: XmlElement["members"] = new Map();
    const element: XmlElement = { name, namespace, children: [], members, text: [], isNil: false, isBlank: true };
    for (const [{ uri, local }, value] of this.attributes) {
      if (uri === SCHEMA_INSTANCE) element.isNil ||= local === "nil" && /^(true|1)$/.test(value[0] ?? "");
      else if (uri !== DECLARATIONS) addMember(members, `@${local}`, value);
    }
    this.attributes = [];
    const parent = open.at(-1);
    parent?.children.push(element);
    if (parent) addMember(parent.members, name, element);
    open.push(element);
    this.root ??= element;
  }

  private closeElement(): void {
    const { members, children, text, isBlank } = this.open.pop() as XmlElement;
    if (members.size > 0 && (children.length === 0 ? text.length > 0 : !isBlank)) members.set("#text", [text]);
  }

  private addText(last: string): void {
    const pieces = this.whole(last);
    const element = this.open.at(-1);
    if (element === undefined) return;
    const { text } = element;
    for (const piece of pieces) {
      element.isBlank &&= !/\S/.test(piece);
      if (text.length > 0 && text[text.length - 1].length < PIECE_LENGTH) text[text.length - 1] += piece;
      else text.push(piece);
    }
  }
}

function checkName(name: string): void {
  if (name.length > MAX_NAME_LENGTH) throw tooMuch(`a name of over ${MAX_NAME_LENGTH} characters`);
}

function tooMuch(what: string): Refusal {
  return new Refusal("too-large", `the XML has ${what}; send less`);
}
