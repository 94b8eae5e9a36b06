// The content of a stored message, in format 1: the length of a JSON preamble as a little-endian
// u32, that preamble, the packed headers, and the body.

import { asBuffer } from "../../protocol/bytes.js";
import type { Content, StoredMessage } from "../../store/store.js";

const LENGTH_BYTES = 4;

export type Letter = Content & Pick<StoredMessage, "failures" | "error">;

export function encodeLetter({
  sender,
  command,
  cidHigh,
  cidLow,
  publishedAt,
  failures,
  error,
  headers,
  body,
}: Letter) {
  const facts = { sender, command, cidHigh, cidLow, publishedAt, failures, error, headerBytes: headers.length };
  const preamble = Buffer.from(JSON.stringify(facts));
  const content = Buffer.concat([Buffer.alloc(LENGTH_BYTES), preamble, headers, body]);
  content.writeUInt32LE(preamble.length);
  return content;
}

/** `content` may be cut short anywhere in the body. */
export function decodeLetter(content: Uint8Array): Letter {
  const buffer = asBuffer(content);
  const headersAt = LENGTH_BYTES + buffer.readUInt32LE(0);
  const { headerBytes, ...facts } = JSON.parse(buffer.toString("utf8", LENGTH_BYTES, headersAt));
  const bodyAt = headersAt + headerBytes;
  return { ...facts, headers: content.subarray(headersAt, bodyAt), body: content.subarray(bodyAt) };
}
