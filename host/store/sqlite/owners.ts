import type { RingfenceError } from "../../protocol/errors.js";
import { quotaFull } from "../rules.js";
import type { Quotas } from "../store.js";
import type { Database } from "./database.js";

export interface Holdings {
  bytes: number;
  topics: number;
  receipts: number;
}

/** As a row's `payers` column spells them. A path has no space in it. */
export function payersOf(quotas: Quotas): string {
  return quotas.map(({ owner }) => owner).join(" ");
}

/** What each owner holds. Changes gather in memory, and are saved once, before their transaction commits. */
export class Owners {
  private readonly open = new Map<string, Holdings>();

  constructor(private readonly database: Database) {}

  /** The caller may change the result, until the transaction ends. */
  edit(owner: string): Holdings {
    let holdings = this.open.get(owner);
    if (holdings === undefined) {
      holdings = this.read(owner);
      this.open.set(owner, holdings);
    }
    return holdings;
  }

  usage(owner: string): number {
    return (this.open.get(owner) ?? this.read(owner)).bytes;
  }

  /** Why `bytes` more would not fit, if they would not. */
  refusal(quotas: Quotas, bytes: number): RingfenceError | undefined {
    for (const quota of quotas) {
      const used = this.edit(quota.owner).bytes;
      if (bytes > 0 && used + bytes > quota.bytes) return quotaFull(quota, used, bytes);
    }
    return undefined;
  }

  /** A negative charge is a refund. */
  charge(payers: string, bytes: number): void {
    for (const owner of payers.split(" ")) this.edit(owner).bytes += bytes;
  }

  save(): void {
    for (const [owner, { bytes, topics, receipts }] of this.open) {
      if (bytes + topics + receipts === 0) this.database.run("DELETE FROM owners WHERE name = ?", owner);
      else this.database.run("REPLACE INTO owners VALUES (?, ?, ?, ?)", owner, bytes, topics, receipts);
    }
  }

  forget(): void {
    this.open.clear();
  }

  private read(owner: string): Holdings {
    const sql = "SELECT bytes, topics, receipts FROM owners WHERE name = ?";
    const [bytes, topics, receipts] = this.database.row<number[]>(sql, owner) ?? [0, 0, 0];
    return { bytes, topics, receipts };
  }
}
