// @ts-nocheck: TypeScript does not know `__new`.
// JSON strings, to and from UTF-8. The library's decoder trusts its input, so it is not used here.

import { hexDigit } from "../http/params";

/** The closing quote of the string whose content begins at `at`; `end` or past it if there is none. */
export function findQuote(at: usize, end: usize): usize {
  while (at < end && load<u8>(at) !== 34) at += load<u8>(at) === 92 ? 2 : 1;
  return at;
}

/** Whether the bytes at `at` are `text` in quotes, in ASCII and without escapes. There must be that many. */
export function spells(at: usize, text: string): bool {
  const length = <usize>text.length;
  if (load<u8>(at) !== 34 || load<u8>(at + length, 1) !== 34) return false;
  for (let index: usize = 0; index < length; index++) {
    const unit = <u32>load<u16>(changetype<usize>(text) + (index << 1));
    if (unit !== <u32>load<u8>(at + index, 1) || unit - 32 >= 96 || unit === 34 || unit === 92) return false;
  }
  return true;
}

/** Null if the bytes are not UTF-8 or, with `isJson`, not the content of a JSON string. */
export function decodeString(at: usize, end: usize, isJson: bool): string | null {
  const text = changetype<string>(__new((end - at) << 1, idof<string>()));
  let out = changetype<usize>(text);
  for (; at < end; out += 2) {
    let point = <i32>load<u8>(at++);
    if (point >= 0x80) {
      const more = point < 0xe0 ? 1 : point < 0xf0 ? 2 : 3;
      if (point < 0xc2 || point > 0xf4 || at + more > end) return null;
      point &= 0x3f >> more;
      for (let count = 0; count < more; count++) {
        const byte = <i32>load<u8>(at++);
        if ((byte & 0xc0) !== 0x80) return null;
        point = (point << 6) | (byte & 0x3f);
      }
      if (more === 2 && (point < 0x800 || point >> 11 === 0x1b)) return null;
      if (more === 3) {
        if (point < 0x10000 || point > 0x10ffff) return null;
        store<u16>(out, 0xd7c0 + (point >> 10));
        out += 2;
        point = 0xdc00 | (point & 0x3ff);
      }
    } else if (isJson && point === 92) {
      const letter = <i32>load<u8>(at++);
      if (letter === 117) {
        if (at + 4 > end) return null;
        point = 0;
        for (let count = 0; count < 4; count++) point = (point << 4) | hexDigit(load<u8>(at++));
      } else {
        point = unescaped(letter);
      }
      if (point < 0) return null;
    } else if (isJson && point < 32) {
      return null;
    }
    store<u16>(out, point);
  }
  const length = <i32>((out - changetype<usize>(text)) >> 1);
  return length === text.length ? text : text.substring(0, length);
}

function unescaped(letter: i32): i32 {
  if (letter === 34 || letter === 92 || letter === 47) return letter;
  return letter === 110 ? 10 : letter === 116 ? 9 : letter === 114 ? 13 : letter === 98 ? 8 : letter === 102 ? 12 : -1;
}

/**
 * Writes the units from `start` to `end` as the content of a JSON string, in six bytes each at most, and
 * returns where it ended. The halves of a surrogate pair must not be parted.
 */
export function encodeString(text: string, start: i32, end: i32, out: usize): usize {
  for (let index = start; index < end; index++) {
    let point = <i32>load<u16>(changetype<usize>(text) + ((<usize>index) << 1));
    if (point >= 32 && point < 0x80 && point !== 34 && point !== 92) {
      store<u8>(out++, point);
      continue;
    }
    if (point >> 10 === 0x36 && text.charCodeAt(index + 1) >> 10 === 0x37) {
      point = 0x10000 + ((point & 0x3ff) << 10) + (text.charCodeAt(++index) & 0x3ff);
    }
    out = point < 0x80 || point >> 11 === 0x1b ? writeEscape(point, out) : writeSequence(point, out);
  }
  return out;
}

function writeEscape(unit: i32, out: usize): usize {
  store<u8>(out++, 92);
  const letter = unit === 34 || unit === 92 ? unit : unit >= 8 && unit <= 13 ? "btnufr".charCodeAt(unit - 8) : 117;
  store<u8>(out++, letter);
  if (letter !== 117) return out;
  for (let shift = 12; shift >= 0; shift -= 4) store<u8>(out++, "0123456789abcdef".charCodeAt((unit >> shift) & 15));
  return out;
}

function writeSequence(point: i32, out: usize): usize {
  let more = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  store<u8>(out++, (0xff80 >> more) | (point >> (6 * more)));
  while (more-- > 0) store<u8>(out++, 0x80 | ((point >> (6 * more)) & 0x3f));
  return out;
}
