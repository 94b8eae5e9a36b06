const MAX_NAMES = 4096;

/** A path or a command, ready to be copied into a guest. */
export interface EncodedName {
  readonly text: string;
  readonly size: number;
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

const encoder = new TextEncoder();
const encoded = new Map<string, EncodedName>();

export function encodeName(text: string): EncodedName {
  let name = encoded.get(text);
  if (name === undefined) {
    const bytes = encoder.encode(text);
    name = { text, size: bytes.length, bytes, view: new DataView(bytes.buffer) };
    if (encoded.size === MAX_NAMES) encoded.clear();
    encoded.set(text, name);
  }
  return name;
}

export const NO_NAME = encodeName("");
