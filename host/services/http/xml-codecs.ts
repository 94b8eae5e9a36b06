import { StringDecoder } from "node:string_decoder";
import { RingfenceError } from "../../protocol/errors.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import { inSlices, inTurns } from "../slices.js";
import { Refusal } from "./failures.js";
import type { Codec, Occasion } from "./formats.js";
import { checkInSlices, isSound } from "./json.js";
import { parseInSteps } from "./json-tree.js";
import { gather, gatherPayload, MAX_CONVERTED_BYTES } from "./pieces.js";
import type { RequestContext } from "./request-context.js";
import { type Entity, judge, MAX_REPLY_DEPTH } from "./response.js";
import * as envelopes from "./soap.js";
import { MAX_XML_NODES, payloadOf, readXml, type XmlElement, type XmlName } from "./xml-reader.js";
import { writeElement, XML_DECLARATION } from "./xml-writer.js";

const XML_TYPE = "application/xml; charset=utf-8";
const MAX_REPLY_BYTES = 4 * MEBIBYTE;
const MAX_HEADER_BYTES = 32_768;

export const xml: Codec = {
  read: async (body, occasion) => (body.length === 0 ? body : toPayload(await parse(body, occasion), body, occasion)),

  async write(body, head, occasion) {
    if (body === null) return { body, type: null };
    const element = { name: head.element ?? "response", namespace: head.namespace ?? "" };
    return toEntity(body, element, XML_TYPE, declared, occasion);
  },
};

export const soap: Codec = {
  async read(body, occasion) {
    if (body.length === 0) throw new Refusal("invalid", "the body is empty; send a SOAP envelope");
    const root = await parse(body, occasion);
    const known = { version: envelopes.versionOf(root), action: envelopes.actionOf(occasion.exchange.request) };
    // From here on, a fault is in the envelope's own version.
    occasion.request.soap = { ...known, header: null };
    const { operation, header } = envelopes.openEnvelope(root);
    if (header?.children.length) {
      const json = await gather(payloadOf(header), MAX_HEADER_BYTES, occasion.budget);
      if (json === null) throw new Refusal("too-large", "keep the Header to 32 KiB");
      occasion.request.soap = { ...known, header: JSON.parse(json.toString()) };
    }
    return toPayload(operation, body, occasion);
  },

  write(body, head, occasion) {
    const { request } = occasion;
    const version = request.soap?.version as envelopes.SoapVersion;
    const name = head.element ?? `${request.element}Response`;
    const element = { name, namespace: head.namespace ?? request.namespace ?? "" };
    const wrap = (inner: Iterable<string>): Iterable<string> => envelopes.envelop(version, inner);
    return toEntity(body ?? Buffer.from("{}"), element, envelopes.SOAP_TYPES[version], wrap, occasion, true);
  },

  refuse(exchange, refusal, request: RequestContext | null) {
    const version = (request?.soap?.version as envelopes.SoapVersion) ?? envelopes.presumedVersion(exchange.request);
    const fault = envelopes.faultFor(version, refusal, exchange.cid);
    const headers = ["Content-Type", envelopes.SOAP_TYPES[version], ...refusal.headers];
    exchange.send(fault.status, headers, Buffer.from(fault.xml));
  },
};

function* declared(root: Iterable<string>): Generator<string> {
  yield XML_DECLARATION;
  yield* root;
}

function parse(body: Uint8Array, { exchange, depth, budget }: Occasion): Promise<XmlElement> {
  return readXml(body, exchange.request.header("content-type"), depth, budget);
}

function toPayload(element: XmlElement, body: Uint8Array, { request, budget }: Occasion): Promise<Uint8Array> {
  request.element = element.name;
  request.namespace = element.namespace;
  return gatherPayload(payloadOf(element), body, budget);
}

/** JSON becomes the content of `element`. So does other text if `wrapsText`; else it goes out untouched. */
async function toEntity(
  body: Uint8Array,
  element: XmlName,
  type: string,
  wrap: (inner: Iterable<string>) => Iterable<string>,
  { budget }: Occasion,
  wrapsText = false,
): Promise<Entity> {
  const checker = await checkInSlices(body, MAX_REPLY_DEPTH, budget);
  const isJson = isSound(checker, body);
  if (!isJson && !wrapsText) return { body, type: body[0] === 0x3c ? type : judge(body, checker, "xml") };
  if (checker.values > MAX_XML_NODES || body.length > MAX_REPLY_BYTES) {
    const fix = "send less, or write the XML in the service and set its content type";
    throw new RingfenceError("failed", `the reply is over 4 MiB or ${MAX_XML_NODES} values; ${fix}`);
  }
  const decoder = new StringDecoder();
  let text = "";
  await inSlices(budget, body.length, (start, end) => {
    text += decoder.write(body.subarray(start, end));
  });
  const content = isJson ? await inTurns(budget, parseInSteps(text)) : text + decoder.end();
  const written = await gather(wrap(writeElement(element, content)), MAX_CONVERTED_BYTES, budget);
  if (written === null) throw new RingfenceError("failed", "the reply is too large as XML; send less");
  return { body: written, type };
}
