// What may come next.
const VALUE = 0;
const VALUE_OR_CLOSE = 1;
const KEY = 2;
const KEY_OR_CLOSE = 3;
const COLON = 4;
const AFTER_VALUE = 5;
const STRING = 6;
const ESCAPE = 7;
const HEX = 8;
const WORD = 9;
// Within a number, named for what came last.
const MINUS = 10;
const ZERO = 11;
const INTEGER = 12;
const POINT = 13;
const FRACTION = 14;
const E = 15;
const E_SIGN = 16;
const EXPONENT = 17;
const BROKEN = 18;
const TOO_DEEP = 19;

const code = (character: string): number => character.charCodeAt(0);
const [QUOTE, BACKSLASH, COMMA, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [...'"\\,[]{}'].map(code);
const [COLON_MARK, MINUS_MARK, PLUS_MARK, POINT_MARK, DIGIT_0, SMALL_E, SMALL_U] = [...":-+.0eu"].map(code);
const ESCAPES = new Set([...'"\\/bfnrt'].map(code));
const HEX_DIGITS = new Set([..."0123456789abcdefABCDEF"].map(code));
const WORDS = new Map(["true", "false", "null"].map((word) => [code(word), word]));

/**
 * Checks JSON's syntax and depth, a slice at a time, and builds nothing. `JSON.parse` cannot be
 * interrupted, and a few megabytes of "[],[]," would hold the main thread for a second.
 */
export class JsonChecker {
  /** Whether all so far was ASCII. If not, the caller has to check that it is UTF-8. */
  isAscii = true;
  values = 0;
  /** How many bytes it has accepted. */
  offset = 0;
  private state = VALUE;
  private afterString = AFTER_VALUE;
  private word = "";
  /** How much of a word or of a \u escape is still to come. */
  private left = 0;
  private depth = 0;
  /** The byte that closes each open list or object. */
  private readonly closers: number[] = [];

  constructor(private readonly mostDepth: number) {}

  get isTooDeep(): boolean {
    return this.state === TOO_DEEP;
  }

  /** Whether what it has read is one whole JSON text. */
  get isWhole(): boolean {
    return this.depth === 0 && (this.state === AFTER_VALUE || endsNumber(this.state));
  }

  /** Reads on to `end`. Returns false once the text cannot be JSON. */
  read(bytes: Uint8Array, end: number): boolean {
    let { state, offset } = this;
    while (offset < end && state < BROKEN) {
      let byte = bytes[offset];
      if (state === STRING) {
        while (byte !== QUOTE && byte !== BACKSLASH && byte >= 32 && byte < 128 && offset + 1 < end) {
          byte = bytes[++offset];
        }
        if (byte === QUOTE) state = this.afterString;
        else if (byte === BACKSLASH) state = ESCAPE;
        else if (byte < 32) state = BROKEN;
        else if (byte >= 128) this.isAscii = false;
      } else if (state <= AFTER_VALUE) {
        state = this.between(state, byte);
      } else if (state < MINUS) {
        state = this.spelling(state, byte);
      } else {
        const next = inNumber(state, byte);
        state = next === BROKEN && endsNumber(state) ? this.between(AFTER_VALUE, byte) : next;
      }
      if (state < BROKEN) offset++;
    }
    this.state = state;
    this.offset = offset;
    return state < BROKEN;
  }

  private between(state: number, byte: number): number {
    if (byte === 32 || byte === 10 || byte === 13 || byte === 9) return state;
    if (state === COLON) return byte === COLON_MARK ? VALUE : BROKEN;
    const closer = this.depth > 0 ? this.closers[this.depth - 1] : -1;
    if (byte === closer && state !== VALUE && state !== KEY) {
      this.depth--;
      return AFTER_VALUE;
    }
    if (state === AFTER_VALUE) return byte !== COMMA || closer < 0 ? BROKEN : closer === CLOSE_LIST ? VALUE : KEY;
    if (state === VALUE || state === VALUE_OR_CLOSE) return this.beginValue(byte);
    this.afterString = COLON;
    return byte === QUOTE ? STRING : BROKEN;
  }

  private beginValue(byte: number): number {
    this.values++;
    if (byte === QUOTE) {
      this.afterString = AFTER_VALUE;
      return STRING;
    }
    if (byte === OPEN_LIST || byte === OPEN_OBJECT) {
      if (this.depth === this.mostDepth) return TOO_DEEP;
      this.closers[this.depth++] = byte === OPEN_LIST ? CLOSE_LIST : CLOSE_OBJECT;
      return byte === OPEN_LIST ? VALUE_OR_CLOSE : KEY_OR_CLOSE;
    }
    if (byte <= DIGIT_0 + 9) return byte === MINUS_MARK ? MINUS : inNumber(MINUS, byte);
    this.word = WORDS.get(byte) ?? "";
    this.left = this.word.length - 1;
    return this.word === "" ? BROKEN : WORD;
  }

  private spelling(state: number, byte: number): number {
    if (state === ESCAPE) {
      this.left = 4;
      return byte === SMALL_U ? HEX : ESCAPES.has(byte) ? STRING : BROKEN;
    }
    if (state === HEX) return !HEX_DIGITS.has(byte) ? BROKEN : --this.left === 0 ? STRING : HEX;
    if (byte !== this.word.charCodeAt(this.word.length - this.left)) return BROKEN;
    return --this.left === 0 ? AFTER_VALUE : WORD;
  }
}

function inNumber(state: number, byte: number): number {
  if (byte >= DIGIT_0 && byte <= DIGIT_0 + 9) {
    if (state === MINUS) return byte === DIGIT_0 ? ZERO : INTEGER;
    return state === ZERO ? BROKEN : state === INTEGER ? INTEGER : state <= FRACTION ? FRACTION : EXPONENT;
  }
  if (byte === POINT_MARK) return state === ZERO || state === INTEGER ? POINT : BROKEN;
  if ((byte | 32) === SMALL_E) return state === ZERO || state === INTEGER || state === FRACTION ? E : BROKEN;
  return state === E && (byte === PLUS_MARK || byte === MINUS_MARK) ? E_SIGN : BROKEN;
}

function endsNumber(state: number): boolean {
  return state === ZERO || state === INTEGER || state === FRACTION || state === EXPONENT;
}
