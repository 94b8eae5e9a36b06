// Bodies and headers, from the command line and back to it.

import { isUtf8 } from "node:buffer";
import { Option } from "commander";
import { asBuffer } from "../../protocol/bytes.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { HeaderPairs } from "../../protocol/headers.js";
import { LIMIT_RANGES, MEBIBYTE } from "../../protocol/limits.js";
import type { Reply } from "../../protocol/message.js";
import { quote } from "../../protocol/text.js";
import { type JsonFlag, repeated } from "./options.js";
import { note, print, printBytes, printJson } from "./output.js";

export const BODY_HELP = "the body, or - to read it from standard input";

export interface HeaderFlag {
  readonly header?: readonly string[];
}

export function headerOption(): Option {
  return new Option("-H, --header <name:value>", "a header of the message (repeatable)").argParser(repeated);
}

export function readHeaders({ header = [] }: HeaderFlag): HeaderPairs {
  return header.map((typed) => {
    const [, name, value] = /^([^:=]+)[:=](.*)$/s.exec(typed) ?? [];
    if (name === undefined) throw new RingfenceError("invalid", `--header: write ${quote(typed)} as "name: value"`);
    return [name.trim(), value.trim()];
  });
}

export async function readBody(typed = ""): Promise<Uint8Array> {
  if (typed !== "-") return Buffer.from(typed);
  const mostMb = LIMIT_RANGES.messageMb.max;
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin) {
    bytes += chunk.length;
    if (bytes > mostMb * MEBIBYTE) {
      throw new RingfenceError("too-large", `body: standard input is over ${mostMb} MiB; send it in parts`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** A body in `--json` output: text where it is UTF-8, else Base64. */
export function bodyAsJson(body: Uint8Array): { text: string } | { base64: string } {
  return isUtf8(body) ? { text: asBuffer(body).toString() } : { base64: asBuffer(body).toString("base64") };
}

/** A body for people. It is still a stranger's text. */
export function bodyAsText(body: Uint8Array): string {
  if (isUtf8(body)) return asBuffer(body).toString();
  const start = asBuffer(body).toString("hex", 0, 32);
  return `<${body.length} bytes: ${start}${body.length > 32 ? "…" : ""}>`;
}

/** A pipe or a file gets the body byte for byte, and nothing else. */
export function printReply({ json }: JsonFlag, reply: Reply): void {
  if (json) printJson({ ok: true, ...(reply.hasBody && bodyAsJson(reply.bytes())), headers: reply.headers });
  else if (!reply.hasBody) note("ok");
  else if (process.stdout.isTTY) print(bodyAsText(reply.bytes()).replace(/\r?\n$/, ""));
  else printBytes(reply.bytes());
}
