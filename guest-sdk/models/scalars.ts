import { encodeText } from "../abi/memory";
import { parseDate } from "./dates";
import { QUOTE, Reader } from "./reader";

export function readBoolean(reader: Reader): bool {
  if (reader.take("true")) return true;
  if (reader.take("false")) return false;
  if (!reader.isLenient || reader.peek() !== QUOTE) {
    reader.expected("true or false");
    return false;
  }
  // "on" is what a form's checkbox sends, and 1 and 0 are XML Schema's.
  const text = trimmed(reader.string());
  if (text === "true" || text === "1" || text === "on") return true;
  if (text !== "false" && text !== "0" && text !== "off") reader.fail("expected true or false");
  return false;
}

/** An integer from `least` to `most`, as its 64 bits. 1.0 and 1e3 are integers, as in JSON Schema. */
export function readInteger(reader: Reader, least: i64, most: u64): u64 {
  if (!scanNumber(reader, "an integer")) return 0;
  const decimal = reader.decimal;
  if (!decimal.makeWhole() || decimal.magnitude > (decimal.isNegative ? <u64>-least : most)) {
    reader.fail(`expected an integer from ${least} to ${most}`);
    return 0;
  }
  const value = decimal.isNegative ? 0 - decimal.magnitude : decimal.magnitude;
  const choices = reader.choices;
  if (choices !== null && !choices.includes(<i32>value)) reader.fail(`expected one of ${listed(choices)}`);
  return value;
}

export function readFloat(reader: Reader, isSingle: bool): f64 {
  if (!scanNumber(reader, "a number")) return 0;
  const value = reader.decimal.toFloat();
  if (!Number.isFinite(isSingle ? <f64>(<f32>value) : value)) reader.fail("the number is too large");
  return value;
}

export function readDate(reader: Reader): Date | null {
  const date = parseDate(trimmed(reader.string()));
  if (date === null) reader.fail('expected a date and time such as "2030-01-31T09:00:00Z"');
  // An offset can carry it into a year that RFC 3339 cannot write.
  else if (<u32>date.getUTCFullYear() > 9999) reader.fail("expected a year from 0000 to 9999, in UTC");
  return date;
}

/** Scans the next value into `reader.decimal`, or else fails. */
function scanNumber(reader: Reader, what: string): bool {
  if (reader.number()) return true;
  const first = reader.peek();
  if (reader.isLenient && first === QUOTE) {
    const bytes = encodeText(trimmed(reader.string()));
    const end = bytes.dataStart + bytes.length;
    reader.decimal.source = bytes;
    if (reader.decimal.scan(bytes.dataStart, end, true) === end) return true;
    reader.fail(`expected ${what}`);
  } else if (first === 45 || <u32>(first - 48) < 10) {
    reader.malformed();
  } else {
    reader.expected(what);
  }
  return false;
}

export function trimmed(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 32) start++;
  while (start < end && text.charCodeAt(end - 1) <= 32) end--;
  return text.substring(start, end);
}

function listed(choices: StaticArray<i32>): string {
  let text = "";
  for (let index = 0; index < choices.length; index++) text += `${index === 0 ? "" : ", "}${choices[index]}`;
  return text;
}
