import type { Located } from "./messages.js";

const CAPACITY = 20_000;

/**
 * The latest messages that this host has handled. One is met again if NATS was away as it was
 * acknowledged, or crashed and forgot its removal; it is then removed without another delivery.
 */
export class Handled {
  private recent = new Map<string, { isRefunded: boolean }>();
  private older = this.recent;

  add(entry: Located): { isRefunded: boolean } {
    if (this.recent.size >= CAPACITY / 2) [this.older, this.recent] = [this.recent, new Map()];
    const record = this.find(entry) ?? { isRefunded: false };
    this.recent.set(nameOf(entry), record);
    return record;
  }

  find(entry: Located): { isRefunded: boolean } | undefined {
    return this.recent.get(nameOf(entry)) ?? this.older.get(nameOf(entry));
  }
}

function nameOf({ sequence, label }: Located): string {
  return `${sequence}-${label.tag}`;
}
