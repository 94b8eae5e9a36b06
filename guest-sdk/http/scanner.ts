import { hexDigit } from "./params";

const QUOTE = 34;
const COMMA = 44;
const BACKSLASH = 92;

/**
 * Walks JSON that the host wrote, which is sound and has no spaces. It spares a guest that only
 * reads a param the code and the compile time of a general parser.
 */
export class Scanner {
  private at: i32 = 0;

  constructor(private readonly json: string) {}

  get isAtString(): bool {
    return this.json.charCodeAt(this.at) === QUOTE;
  }

  get isAtList(): bool {
    return this.json.charCodeAt(this.at) === 91;
  }

  /** Steps into an object or a list. */
  enter(): void {
    this.at++;
  }

  /** Whether the object or list has another member. If not, it steps out. */
  next(): bool {
    const unit = this.json.charCodeAt(this.at);
    if (unit === COMMA || isCloser(unit)) this.at++;
    return !isCloser(unit);
  }

  key(): string {
    const key = this.string();
    this.at++;
    return key;
  }

  string(): string {
    const start = this.at + 1;
    const hasEscapes = this.skipString();
    const text = this.json.substring(start, this.at - 1);
    return hasEscapes ? unescaped(text) : text;
  }

  /** Any value, as its JSON. */
  raw(): string {
    const start = this.at;
    for (let depth = 0; this.at < this.json.length; ) {
      const unit = this.json.charCodeAt(this.at);
      if (depth === 0 && (unit === COMMA || isCloser(unit))) break;
      if (unit === 91 || unit === 123) depth++;
      else if (isCloser(unit)) depth--;
      if (unit === QUOTE) this.skipString();
      else this.at++;
    }
    return this.json.substring(start, this.at);
  }

  /** Returns whether it had any escapes. */
  private skipString(): bool {
    const json = this.json;
    let hasEscapes = false;
    let at = this.at + 1;
    for (; at < json.length && json.charCodeAt(at) !== QUOTE; at++) {
      if (json.charCodeAt(at) !== BACKSLASH) continue;
      hasEscapes = true;
      at++;
    }
    this.at = at + 1;
    return hasEscapes;
  }
}

/** The end of the text closes everything. */
function isCloser(unit: i32): bool {
  return unit === 93 || unit === 125 || unit < 0;
}

function unescaped(text: string): string {
  const units = new Uint16Array(text.length);
  let count = 0;
  for (let at = 0; at < text.length; at++) {
    let unit = text.charCodeAt(at);
    if (unit === BACKSLASH) {
      unit = text.charCodeAt(++at);
      const short = "bfnrt".indexOf(text.charAt(at));
      if (short >= 0) {
        unit = "\b\f\n\r\t".charCodeAt(short);
      } else if (unit === 117) {
        unit = 0;
        for (let digit = 0; digit < 4; digit++) unit = (unit << 4) | hexDigit(text.charCodeAt(++at));
      }
    }
    units[count++] = unit;
  }
  return String.UTF16.decodeUnsafe(units.dataStart, count << 1);
}
