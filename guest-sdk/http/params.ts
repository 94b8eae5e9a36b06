import { encodeText } from "../abi/memory";
import { Headers } from "../headers";

/** Names and values from a URL or a form, in the order sent. A name may repeat, and is matched exactly. */
export class Params extends Headers {
  /** The first value of `name`, or `otherwise`. */
  getOr(name: string, otherwise: string): string {
    const value = this.get(name);
    return value === null ? otherwise : value;
  }
}

/** Reads a query as browsers do: "+" is a space, and a "%" that begins no escape is itself. */
export function parseQuery(query: string): Params {
  const params = new Params();
  const pairs = query.split("&");
  for (let index = 0; index < pairs.length; index++) {
    const pair = pairs[index];
    const equals = pair.indexOf("=");
    if (equals >= 0) params.add(percentDecode(pair.substring(0, equals)), percentDecode(pair.substring(equals + 1)));
    else if (pair.length > 0) params.add(percentDecode(pair), "");
  }
  return params;
}

function percentDecode(text: string): string {
  if (!text.includes("%") && !text.includes("+")) return text;
  const bytes = encodeText(text);
  let length = 0;
  for (let index = 0; index < bytes.length; index++) {
    const byte = <i32>bytes[index];
    const isEscape = byte === 37 && index + 2 < bytes.length;
    const escaped = isEscape ? (hexDigit(bytes[index + 1]) << 4) | hexDigit(bytes[index + 2]) : -1;
    bytes[length++] = escaped >= 0 ? escaped : byte === 43 ? 32 : byte;
    if (escaped >= 0) index += 2;
  }
  return decodeLeniently(bytes.subarray(0, length));
}

/** -1 if it is not one. */
export function hexDigit(unit: i32): i32 {
  if (unit >= 48 && unit <= 57) return unit - 48;
  return (unit | 32) >= 97 && (unit | 32) <= 102 ? (unit | 32) - 87 : -1;
}

/** The library's decoder trusts its input, and would read a broken sequence as some other character, even "/". */
function decodeLeniently(bytes: Uint8Array): string {
  const units = new Uint16Array(bytes.length);
  let count = 0;
  for (let index = 0; index < bytes.length; ) {
    const lead = <i32>bytes[index++];
    let missing = lead < 0x80 ? 0 : lead < 0xc2 || lead > 0xf4 ? -1 : lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    let point = missing > 0 ? lead & (0x3f >> missing) : lead;
    let least = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
    let most = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
    for (; missing > 0 && index < bytes.length && <i32>bytes[index] >= least && <i32>bytes[index] <= most; missing--) {
      point = (point << 6) | (bytes[index++] & 0x3f);
      least = 0x80;
      most = 0xbf;
    }
    if (missing !== 0) point = 0xfffd;
    if (point > 0xffff) units[count++] = 0xd7c0 + (point >> 10);
    units[count++] = point > 0xffff ? 0xdc00 | (point & 0x3ff) : point;
  }
  return String.UTF16.decodeUnsafe(units.dataStart, count << 1);
}
