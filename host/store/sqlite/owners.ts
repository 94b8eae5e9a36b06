import type { RingfenceError } from "../../protocol/errors.js";
import { quotaFull } from "../rules.js";
import type { Quotas } from "../store.js";
import type { Database } from "./database.js";
import { Ledger } from "./ledger.js";

export interface Holdings {
  bytes: number;
  topics: number;
  receipts: number;
}

/** As a row's `payers` column spells them. A path has no space in it. */
export function payersOf(quotas: Quotas): string {
  return quotas.map(({ owner }) => owner).join(" ");
}

/** What each owner holds. */
export class Owners extends Ledger<string, Holdings> {
  constructor(database: Database) {
    super({
      read(owner) {
        const sql = "SELECT bytes, topics, receipts FROM owners WHERE name = ?";
        const [bytes, topics, receipts] = database.row<number[]>(sql, owner) ?? [0, 0, 0];
        return { bytes, topics, receipts };
      },
      write(owner, { bytes, topics, receipts }) {
        if (bytes + topics + receipts === 0) database.run("DELETE FROM owners WHERE name = ?", owner);
        else database.run("REPLACE INTO owners VALUES (?, ?, ?, ?)", owner, bytes, topics, receipts);
      },
    });
  }

  usage(owner: string): number {
    return this.get(owner).bytes;
  }

  /** How many more bytes fit in all of `quotas`. */
  room(quotas: Quotas): number {
    return Math.min(...quotas.map(({ owner, bytes }) => bytes - this.usage(owner)));
  }

  /** Why `bytes` more would not fit, if they would not. */
  refusal(quotas: Quotas, bytes: number): RingfenceError | undefined {
    for (const quota of quotas) {
      const used = this.usage(quota.owner);
      if (bytes > 0 && used + bytes > quota.bytes) return quotaFull(quota, used, bytes);
    }
    return undefined;
  }

  /** A negative charge is a refund. */
  charge(payers: string, bytes: number): void {
    for (const owner of payers.split(" ")) this.edit(owner).bytes += bytes;
  }
}
