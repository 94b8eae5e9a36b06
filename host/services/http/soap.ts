import { Refusal } from "./failures.js";
import type { Incoming } from "./incoming.js";
import type { XmlElement } from "./xml-reader.js";
import { escapeXml, XML_DECLARATION } from "./xml-writer.js";

export type SoapVersion = "1.1" | "1.2";

const NAMESPACES = {
  "1.1": "http://schemas.xmlsoap.org/soap/envelope/",
  "1.2": "http://www.w3.org/2003/05/soap-envelope",
};

export const SOAP_TYPES = { "1.1": "text/xml; charset=utf-8", "1.2": "application/soap+xml; charset=utf-8" };

const VERSION_MISMATCH = new Refusal("invalid", "the root must be the Envelope of SOAP 1.1 or 1.2, in its namespace");

/** The version to answer in until the envelope has been read. */
export function presumedVersion(request: Incoming): SoapVersion {
  return /^application\/soap\+xml/i.test(request.header("content-type") ?? "") ? "1.2" : "1.1";
}

export function versionOf({ name, namespace }: XmlElement): SoapVersion {
  if (name === "Envelope" && namespace === NAMESPACES["1.1"]) return "1.1";
  if (name === "Envelope" && namespace === NAMESPACES["1.2"]) return "1.2";
  throw VERSION_MISMATCH;
}

export function openEnvelope({ children, namespace }: XmlElement): { operation: XmlElement; header?: XmlElement } {
  const part = (name: string): XmlElement | undefined =>
    children.find((child) => child.name === name && child.namespace === namespace);
  const entries = part("Body")?.children ?? [];
  if (entries.length !== 1) throw new Refusal("invalid", "the envelope needs a Body with exactly one element in it");
  return { operation: entries[0], header: part("Header") };
}

export function actionOf(request: Incoming): string {
  const [, quoted, bare] = /;\s*action=(?:"([^"]*)"|([^;\s]*))/i.exec(request.header("content-type") ?? "") ?? [];
  return quoted ?? bare ?? request.header("soapaction")?.replace(/^"|"$/g, "") ?? "";
}

export function* envelop(version: SoapVersion, body: Iterable<string>): Generator<string> {
  yield `${XML_DECLARATION}<soap:Envelope xmlns:soap="${NAMESPACES[version]}"><soap:Body>`;
  yield* body;
  yield "</soap:Body></soap:Envelope>";
}

export function faultFor(version: SoapVersion, refusal: Refusal, cid: string): { status: number; xml: string } {
  const [client, server] = version === "1.1" ? ["Client", "Server"] : ["Sender", "Receiver"];
  const isMismatch = refusal === VERSION_MISMATCH;
  const code = `soap:${isMismatch ? "VersionMismatch" : refusal.status < 500 ? client : server}`;
  const reason = escapeXml(refusal.message);
  const detail = `<error xmlns="urn:ringfence"><code>${refusal.code}</code><cid>${cid}</cid></error>`;
  const fault =
    version === "1.1"
      ? `<faultcode>${code}</faultcode><faultstring>${reason}</faultstring><detail>${detail}</detail>`
      : `<soap:Code><soap:Value>${code}</soap:Value></soap:Code>` +
        `<soap:Reason><soap:Text xml:lang="en">${reason}</soap:Text></soap:Reason><soap:Detail>${detail}</soap:Detail>`;
  // SOAP 1.1 sends even a client's fault as 500, and both versions send a mismatch so.
  const status = refusal.status === 400 && (version === "1.1" || isMismatch) ? 500 : refusal.status;
  return { status, xml: [...envelop(version, [`<soap:Fault>${fault}</soap:Fault>`])].join("") };
}
