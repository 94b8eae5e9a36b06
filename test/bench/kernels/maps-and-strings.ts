/** Counts `size` made-up words in a map, then sorts and joins them. The collector runs throughout. */
export function mapsAndStrings(size: i32): i32 {
  const counts = new Map<string, i32>();
  for (let index = 0; index < size; index++) {
    const word = `word-${(index * 7919) % 2003}`;
    counts.set(word, counts.has(word) ? counts.get(word) + 1 : 1);
  }
  const text = counts.keys().sort().join(" ").toUpperCase();
  return text.length + text.lastIndexOf("WORD-7") + counts.get("word-0");
}
