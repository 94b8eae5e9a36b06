// Paths and commands repeat, so they are encoded once, and then recognized and copied a word at a time.

const MAX_NAMES = 4096;
const RECENT_NAMES = 512;

/** A path or a command, with its UTF-8. */
export interface EncodedName {
  readonly text: string;
  readonly size: number;
  /** Its bytes as `wordAt` reads them. */
  readonly words: readonly number[];
}

const encoder = new TextEncoder();
const encoded = new Map<string, EncodedName>();

export function encodeName(text: string): EncodedName {
  let name = encoded.get(text);
  if (name === undefined) {
    const bytes = encoder.encode(text);
    const view = new DataView(bytes.buffer);
    const words: number[] = [];
    for (let at = 0; at < bytes.length; at += 4) words.push(wordAt(view, 0, bytes.length, at));
    name = { text, size: bytes.length, words };
    if (encoded.size === MAX_NAMES) encoded.clear();
    encoded.set(text, name);
  }
  return name;
}

export const NO_NAME = encodeName("");

const recent = new Array<EncodedName>(RECENT_NAMES).fill(NO_NAME);

/** The name that the `size` bytes at `start` spell, if it was lately given to `remember`. */
export function recognize(view: DataView, start: number, size: number): string | null {
  const name = recent[slotOf(view, start, size)];
  if (name.size !== size) return null;
  for (let at = 0; at < size; at += 4) if (name.words[at >> 2] !== wordAt(view, start, size, at)) return null;
  return name.text;
}

export function remember(view: DataView, start: number, size: number, text: string): void {
  recent[slotOf(view, start, size)] = encodeName(text);
}

export function copyName({ size, words }: EncodedName, view: DataView, start: number): void {
  if (size < 4) for (let at = 0; at < size; at++) view.setUint8(start + at, words[0] >> (8 * at));
  else for (let at = 0; at < size; at += 4) view.setInt32(start + Math.min(at, size - 4), words[at >> 2], true);
}

/** The word at `at` in a name. The last overlaps the one before, and that of a tiny name is padded with zeros. */
function wordAt(view: DataView, start: number, size: number, at: number): number {
  if (size >= 4) return view.getInt32(start + Math.min(at, size - 4), true);
  let word = 0;
  for (let index = 0; index < size; index++) word |= view.getUint8(start + index) << (8 * index);
  return word;
}

function slotOf(view: DataView, start: number, size: number): number {
  let hash = size;
  for (let at = 0; at < size; at += 4) hash = Math.imul(hash ^ wordAt(view, start, size, at), 0x9e3779b1);
  return hash >>> (Math.clz32(RECENT_NAMES) + 1);
}
