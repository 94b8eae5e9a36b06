import { RingfenceError } from "./errors.js";

/**
 * The text of a file that someone saved: UTF-8 or UTF-16, with or without a byte-order mark.
 * Any other encoding is `invalid`, since a guess could silently change what they wrote.
 */
export function decodeTextFile(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const before = new TextDecoder(encoding).decode(bytes).split("\ufffd")[0];
    const line = before.split("\n").length;
    throw new RingfenceError("invalid", `line ${line} is not valid ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
}

/** Code and JSON begin with an ASCII character, so unmarked UTF-16 shows as a zero beside it. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  return "utf-8";
}
