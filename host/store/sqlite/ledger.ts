/** The table that a ledger stands in front of. */
export interface Table<Key, Entry> {
  read(key: Key): Entry;
  write(key: Key, entry: Entry): void;
}

/**
 * Running totals, which change in memory and are written once, as their transaction ends. A change
 * that could be worked out again after a crash may stay unwritten over many commits.
 */
export class Ledger<Key, Entry extends object> {
  /** This transaction has a change that it must write. */
  isDue = false;
  private readonly open = new Map<Key, Entry>();
  /** As of the last commit, where the table is behind. */
  private readonly unwritten = new Map<Key, Entry>();
  private hasWritten = false;

  constructor(private readonly table: Table<Key, Entry>) {}

  get(key: Key): Readonly<Entry> {
    return this.newer(key) ?? this.table.read(key);
  }

  /** The entry, if the table is behind on it. */
  newer(key: Key): Readonly<Entry> | undefined {
    return this.open.get(key) ?? (this.hasWritten ? undefined : this.unwritten.get(key));
  }

  /** Those that the table is behind on. */
  keys(): Key[] {
    return [...new Set([...(this.hasWritten ? [] : this.unwritten.keys()), ...this.open.keys()])];
  }

  /** The caller may change the result, until `write` or `end`. */
  edit(key: Key): Entry {
    this.isDue = true;
    return this.editLazily(key);
  }

  /** As `edit`, for a change that need not be written with its transaction. */
  editLazily(key: Key): Entry {
    let entry = this.open.get(key);
    if (entry === undefined) {
      entry = { ...this.get(key) };
      this.open.set(key, entry);
    }
    return entry;
  }

  write(): void {
    for (const key of this.keys()) this.table.write(key, this.get(key));
    this.open.clear();
    this.hasWritten = true;
  }

  /** After every transaction. One that was rolled back leaves the totals as they were before it. */
  end(isCommitted: boolean): void {
    if (isCommitted) {
      if (this.hasWritten) this.unwritten.clear();
      for (const [key, entry] of this.open) this.unwritten.set(key, entry);
    }
    this.open.clear();
    this.hasWritten = this.isDue = false;
  }
}
