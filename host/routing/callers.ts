const MAX_CALLERS = 64;

/** Who has sent to one seat, for the graph of who talks to whom. */
export class Callers {
  private last = "";
  private known: Set<string> | null = null;

  /** Returns whether the sender is news. */
  add(sender: string): boolean {
    if (sender === this.last) return false;
    this.last = sender;
    this.known ??= new Set();
    if (this.known.size === MAX_CALLERS || this.known.has(sender)) return false;
    this.known.add(sender);
    return true;
  }

  list(): string[] {
    return [...(this.known ?? [])];
  }
}
