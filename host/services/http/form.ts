import { StringDecoder } from "node:string_decoder";
import { Busboy } from "@fastify/busboy";
import type { TimeBudget } from "../../broker/time-budget.js";
import { asBuffer } from "../../protocol/bytes.js";
import { MEBIBYTE } from "../../protocol/limits.js";
import { quote } from "../../protocol/text.js";
import { charged, inSlices, SLICE_BYTES } from "../slices.js";
import { declaredCharset, decoderFor, hasUtf8Mark } from "./decoding.js";
import { Refusal } from "./failures.js";
import { addMember, gatherPayload, jsonObject, jsonString, MAX_NAME_LENGTH, piecesOf } from "./pieces.js";

const MAX_FIELDS = 1000;
/** The parser decodes a multipart form's text field in one step. */
const MAX_TEXT_PART_BYTES = MEBIBYTE;

/** `json` is not read until the form has been. */
type AddField = (name: string, json: Iterable<string>) => void;

/** A form as a JSON object, in which a repeated name has a list. All that is not multipart is read as URL-encoded. */
export async function readForm(body: Uint8Array, contentType: string | undefined, budget: TimeBudget): Promise<Buffer> {
  const fields = new Map<string, Iterable<string>[]>();
  const add: AddField = (name, json) => addMember(fields, name, json);
  if (/^multipart\/form-data/i.test(contentType ?? "")) await readMultipart(body, contentType as string, budget, add);
  else await readUrlEncoded(asBuffer(hasUtf8Mark(body) ? body.subarray(3) : body), contentType, budget, add);
  return gatherPayload(
    jsonObject(fields, (json) => json),
    body,
    budget,
  );
}

function* fileJson(fileName: string, contentType: string, chunks: readonly Buffer[]): Generator<string> {
  const encoder = new StringDecoder("base64");
  yield `{"fileName":${JSON.stringify(fileName)},"contentType":${JSON.stringify(contentType)},"base64":"`;
  for (const chunk of chunks) yield encoder.write(chunk);
  yield `${encoder.end()}"}`;
}

function tooManyFields(): Refusal {
  return new Refusal("too-large", `the form has over ${MAX_FIELDS} fields; send fewer`);
}

async function readMultipart(body: Uint8Array, contentType: string, budget: TimeBudget, add: AddField): Promise<void> {
  try {
    const limits = { parts: MAX_FIELDS, fieldSize: MAX_TEXT_PART_BYTES, headerSize: 8192 };
    const parser = new Busboy({ headers: { "content-type": contentType }, limits });
    parser.on("file", (name, file, fileName, _encoding, type) => {
      const chunks: Buffer[] = [];
      file.on("data", (chunk) => chunks.push(chunk)).on("error", (error) => parser.destroy(error));
      add(name ?? "", fileJson(fileName ?? "", type, chunks));
    });
    let isOver = false;
    const ended = new Promise((resolve, reject) => {
      parser.on("finish", resolve as () => void).on("error", reject);
      parser.on("field", (name, value, _isNameCut, isCut) => {
        if (isCut) reject(new Refusal("too-large", `the field ${quote(name)} is over 1 MiB; send it as a file`));
        else add(name ?? "", jsonString(piecesOf(value)));
      });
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
  add: AddField,
): Promise<void> {
  const decode = decoderFor(declaredCharset(contentType) ?? "utf-8");
  const plain = Buffer.allocUnsafe(Math.min(body.length, SLICE_BYTES));
  let [at, length, count] = [0, 0, 0];
  let name: string | null = null;
  let pieces: string[] = [];
  const flush = (): void => {
    pieces.push(decode(plain.subarray(0, length)));
    length = 0;
  };
  const take = (): string[] => {
    flush();
    const text = pieces;
    pieces = [];
    text.push(decode());
    return text;
  };
  const takeName = (): string => {
    const text = take();
    if (text.reduce((sum, piece) => sum + piece.length, 0) <= MAX_NAME_LENGTH) return text.join("");
    throw new Refusal("too-large", `a field's name is over ${MAX_NAME_LENGTH} characters; send name=value pairs`);
  };
  const endField = (): void => {
    if (++count > MAX_FIELDS) throw tooManyFields();
    const bare = name === null ? takeName() : "";
    if (name !== null) add(name, jsonString(take()));
    else if (bare !== "") add(bare, ['""']);
    name = null;
  };
  await inSlices(budget, body.length, (_start, end) => {
    for (; at < end; at++) {
      const byte = body[at];
      const escaped = byte === 0x25 ? 16 * hexDigit(body[at + 1]) + hexDigit(body[at + 2]) : Number.NaN;
      if (byte === 0x26) endField();
      else if (byte === 0x3d && name === null) name = takeName();
      else plain[length++] = escaped >= 0 ? escaped : byte === 0x2b ? 0x20 : byte;
      if (escaped >= 0) at += 2;
    }
    flush();
  });
  await charged(budget, endField);
}

/** NaN if it is not one. */
function hexDigit(byte: number | undefined): number {
  return Number.parseInt(String.fromCharCode(byte ?? 0), 16);
}
