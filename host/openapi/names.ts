/** Hands out names that differ by more than case, as files and generated identifiers must. */
export class Names {
  /** For each name, the last number that was put after it. */
  private readonly taken = new Map<string, number>();

  constructor(reserved: readonly string[] = []) {
    for (const name of reserved) this.take(name);
  }

  take(wanted: string): string {
    let count = this.taken.get(wanted.toLowerCase()) ?? 1;
    let name = wanted;
    while (this.taken.has(name.toLowerCase())) name = `${wanted}${++count}`;
    this.taken.set(name.toLowerCase(), 1).set(wanted.toLowerCase(), count);
    return name;
  }
}

export function wordsOf(text: string): string[] {
  return text.match(/[A-Za-z\d]+/g) ?? [];
}
