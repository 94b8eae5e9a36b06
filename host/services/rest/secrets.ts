import { unescape as percentDecode } from "node:querystring";
import type { HeaderPairs } from "../../protocol/headers.js";
import { SLICE_BYTES } from "../slices.js";
import type { Address } from "./address.js";

const CREDENTIAL_NAME =
  /auth(?!or(?!i[sz]))|cookie|credential|key|pass|pwd|secret|session|(?<![a-z])sig|signature|token/i;
/** Anything shorter would be found by chance in honest data. */
const MIN_SECRET_BYTES = 8;
const URL_HEADERS = ["location", "content-location", "link", "refresh"];
const MASK = "*";

/**
 * Masks a connection's credentials where an upstream repeats them, as redirects, paging links and
 * error pages do. It cannot see one that the upstream has transformed.
 */
export class Secrets {
  private readonly values: readonly Buffer[];
  private readonly queryPairs: RegExp | undefined;

  constructor({ fixedQuery, userinfo }: Address, headers: HeaderPairs) {
    const named = (pairs: HeaderPairs): string[] =>
      pairs.filter(([name]) => CREDENTIAL_NAME.test(name)).map(([, value]) => value);
    const plain = [
      // The parts of `Bearer abc` and `session=abc; theme=dark` are secrets by themselves.
      ...named(headers).flatMap((value) => [value, ...value.split(/[\s;,]+/).map(withoutName)]),
      ...named(fixedQuery).flatMap((value) => [value, percentDecode(value)]),
      ...(userinfo === undefined ? [] : [userinfo, passwordOf(userinfo)]),
    ];
    const spellings = plain
      .filter((value) => Buffer.byteLength(value) >= MIN_SECRET_BYTES)
      .flatMap((value) => [value, encodeURIComponent(value), value.replaceAll("/", "\\/")]);
    this.values = [...new Set(spellings)]
      .sort((one, other) => other.length - one.length)
      .map((each) => Buffer.from(each));
    const names = fixedQuery.map(([name]) => name.replace(/\W/g, "\\$&"));
    this.queryPairs = names.length > 0 ? new RegExp(`([?&](?:${names.join("|")})=)[^&#>\\s]*`, "g") : undefined;
  }

  /** Masks in place, and keeps the length. It takes steps, since an upstream may repeat a secret a million times. */
  *mask(bytes: Buffer): Generator<void, Buffer> {
    for (const value of this.values) {
      for (let start = 0; start < bytes.length; start += SLICE_BYTES) {
        const slice = bytes.subarray(start, start + SLICE_BYTES + value.length - 1);
        for (let at = slice.indexOf(value); at >= 0; at = slice.indexOf(value, at + value.length)) {
          slice.fill(MASK, at, at + value.length);
        }
        yield;
      }
    }
    return bytes;
  }

  /** In a header that holds a URL, all of the connection's own query is masked, whatever its names. */
  *maskHeader(name: string, value: string): Generator<void, string> {
    const text = this.queryPairs && URL_HEADERS.includes(name) ? value.replace(this.queryPairs, "$1***") : value;
    return this.values.length === 0 ? text : (yield* this.mask(Buffer.from(text))).toString();
  }
}

function withoutName(part: string): string {
  return part.replace(/^[^=]+=(?=[^=])/, "");
}

/** Some APIs take their key as the user, with no password. */
function passwordOf(userinfo: string): string {
  const colon = userinfo.indexOf(":");
  return userinfo.slice(colon + 1) || userinfo.slice(0, colon);
}
