import { isUtf8 } from "node:buffer";
import type { TimeBudget } from "../../broker/time-budget.js";
import { inSlices, inTurns, joined, SLICE_BYTES } from "../slices.js";
import { charsetOf, declaredCharset, decodeInSteps, hasUtf8Mark, notIn } from "./decoding.js";
import { Refusal } from "./failures.js";
import { JsonChecker } from "./json-checker.js";

const FORM_TYPE = /^(multipart\/form-data|application\/x-www-form-urlencoded)/i;

/** Whether a body is small, in UTF-8 and sound, as nearly all are. The rest go to `readJson`. */
export function isPlainJson(body: Uint8Array, contentType: string | undefined, depth: number): boolean {
  if (body.length > SLICE_BYTES || (declaredCharset(contentType) ?? "utf-8") !== "utf-8") return false;
  const checker = new JsonChecker(depth);
  checker.read(body, body.length);
  return isSound(checker, body);
}

export function isSound(checker: JsonChecker, body: Uint8Array): boolean {
  return checker.isWhole && (checker.isAscii || isUtf8(body));
}

export async function checkInSlices(body: Uint8Array, depth: number, budget: TimeBudget): Promise<JsonChecker> {
  const checker = new JsonChecker(depth);
  await inSlices(budget, body.length, (_start, end) => checker.read(body, end));
  return checker;
}

/** The body as UTF-8 with no byte-order mark. It is never rewritten otherwise, so long numbers keep their digits. */
export async function readJson(
  body: Uint8Array,
  contentType: string | undefined,
  depth: number,
  budget: TimeBudget,
): Promise<Uint8Array> {
  const charset = charsetOf(body, contentType);
  let json = hasUtf8Mark(body) ? body.subarray(3) : body;
  if (charset !== "utf-8") {
    const pieces: Buffer[] = [];
    await inTurns(
      budget,
      decodeInSteps(body, charset, (text) => pieces.push(Buffer.from(text))),
    );
    json = await inTurns(budget, joined(pieces));
  }
  const checker = await checkInSlices(json, depth, budget);
  if (json.length === 0 || isSound(checker, json)) return json;
  if (checker.isTooDeep) throw new Refusal("invalid", `the JSON nests more than ${depth} deep; flatten it`);
  if (checker.isWhole) throw notIn("utf-8");
  const where = checker.offset === json.length ? "it ends too soon" : `it goes wrong at byte ${checker.offset}`;
  const isForm = checker.offset < 5 && json[0] !== 0x7b && FORM_TYPE.test(contentType ?? "");
  throw new Refusal("invalid", `the body is not JSON: ${where}${isForm ? '; a form needs format: "form"' : ""}`);
}
