import { Busboy } from "@fastify/busboy";
import type { TimeBudget } from "../../broker/time-budget.js";
import { asBuffer } from "../../protocol/bytes.js";
import { declaredCharset, decoderFor, hasUtf8Mark } from "./decoding.js";
import { Refusal } from "./failures.js";
import { charged, inSlices } from "./slices.js";

const MAX_FIELDS = 1000;

type Value = string | { readonly fileName: string; readonly contentType: string; readonly base64: string };

/** A form as a JSON object, in which a repeated name has a list. All that is not multipart is read as URL-encoded. */
export async function readForm(body: Uint8Array, contentType: string | undefined, budget: TimeBudget): Promise<string> {
  const fields: [string, () => Value][] = [];
  const add = (name: string, value: () => Value): void => void fields.push([name, value]);
  if (/^multipart\/form-data/i.test(contentType ?? "")) await readMultipart(body, contentType as string, budget, add);
  else await readUrlEncoded(asBuffer(hasUtf8Mark(body) ? body.subarray(3) : body), contentType, budget, add);
  return charged(budget, () => {
    const lists = new Map<string, Value[]>();
    for (const [name, value] of fields) lists.set(name, [...(lists.get(name) ?? []), value()]);
    return JSON.stringify(Object.fromEntries([...lists].map(([name, all]) => [name, all.length > 1 ? all : all[0]])));
  });
}

function tooManyFields(): Refusal {
  return new Refusal("too-large", `the form has over ${MAX_FIELDS} fields; send fewer`);
}

async function readMultipart(
  body: Uint8Array,
  contentType: string,
  budget: TimeBudget,
  add: (name: string, value: () => Value) => void,
): Promise<void> {
  try {
    const limits = { parts: MAX_FIELDS, fieldSize: body.length, headerSize: 8192 };
    const parser = new Busboy({ headers: { "content-type": contentType }, limits });
    parser.on("field", (name, value) => add(name ?? "", () => value));
    parser.on("file", (name, file, fileName, _encoding, type) => {
      const chunks: Buffer[] = [];
      file.on("data", (chunk) => chunks.push(chunk)).on("error", (error) => parser.destroy(error));
      const base64 = (): string => Buffer.concat(chunks).toString("base64");
      add(name ?? "", () => ({ fileName: fileName ?? "", contentType: type, base64: base64() }));
    });
    let isOver = false;
    const ended = new Promise((resolve, reject) => {
      parser.on("finish", resolve as () => void).on("error", reject);
      parser.on("partsLimit", () => reject(tooManyFields()));
    }).finally(() => {
      isOver = true;
    });
    const write = (start: number, end: number): boolean => {
      if (!isOver) parser.write(asBuffer(body).subarray(start, end));
      return !isOver;
    };
    await Promise.all([ended, inSlices(budget, body.length, write).then(() => void parser.end())]);
  } catch (error) {
    if (error instanceof Refusal || (error as Error).name === "RingfenceError") throw error;
    throw new Refusal("invalid", `the body is not a multipart form: ${(error as Error).message}`);
  }
}

/** `URLSearchParams` would do, but it knows only UTF-8, hides what is not, and cannot be sliced. */
async function readUrlEncoded(
  body: Buffer,
  contentType: string | undefined,
  budget: TimeBudget,
  add: (name: string, value: () => Value) => void,
): Promise<void> {
  const decode = decoderFor(declaredCharset(contentType) ?? "utf-8");
  const plain = Buffer.allocUnsafe(body.length);
  let [at, length, count] = [0, 0, 0];
  let name: string | null = null;
  const take = (): string => {
    const text = decode(plain.subarray(0, length)) + decode();
    length = 0;
    return text;
  };
  const endField = (): void => {
    if (++count > MAX_FIELDS) throw tooManyFields();
    const text = take();
    if (name !== null) add(name, () => text);
    else if (text !== "") add(text, () => "");
    name = null;
  };
  await inSlices(budget, body.length, (_start, end) => {
    for (; at < end; at++) {
      const byte = body[at];
      const escaped = byte === 0x25 ? 16 * hexDigit(body[at + 1]) + hexDigit(body[at + 2]) : Number.NaN;
      if (byte === 0x26) endField();
      else if (byte === 0x3d && name === null) name = take();
      else plain[length++] = escaped >= 0 ? escaped : byte === 0x2b ? 0x20 : byte;
      if (escaped >= 0) at += 2;
    }
  });
  await charged(budget, endField);
}

/** NaN if it is not one. */
function hexDigit(byte: number | undefined): number {
  return Number.parseInt(String.fromCharCode(byte ?? 0), 16);
}
