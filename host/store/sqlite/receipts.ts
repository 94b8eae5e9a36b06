import { createHash } from "node:crypto";
import { IDEMPOTENCY_MS, idempotencyAllowance } from "../rules.js";
import type { Quota } from "../store.js";
import type { Database } from "./database.js";
import type { Owners } from "./owners.js";

/** Of a fixed size whatever the key's, and too long for one sender to collide with another's. */
export function digestOf(sender: string, topic: string, key: string): Uint8Array {
  return createHash("sha256").update(`${sender} ${topic} ${key}`).digest().subarray(0, 20);
}

export interface ExportedReceipt {
  /** Of the message. */
  readonly id: number;
  readonly digest: Uint8Array;
  readonly owner: string;
}

/** The idempotency keys that are remembered, each with the id of its message. */
export class Receipts {
  constructor(
    private readonly database: Database,
    private readonly owners: Owners,
  ) {}

  find(digest: Uint8Array): number | undefined {
    return this.database.row<[number]>("SELECT id FROM receipts WHERE digest = ?", digest)?.[0];
  }

  add(digest: Uint8Array, id: number, quota: Quota): void {
    const holdings = this.owners.edit(quota.owner);
    if (holdings.receipts >= idempotencyAllowance(quota)) {
      const oldest = "SELECT min(id) FROM receipts WHERE owner = ?";
      holdings.receipts -= this.database.run(`DELETE FROM receipts WHERE id = (${oldest})`, quota.owner);
    }
    this.database.run("INSERT INTO receipts VALUES (?, ?, ?, ?)", id, digest, quota.owner, Date.now());
    holdings.receipts++;
  }

  /** Some of those that are still remembered, in order of id. */
  export(afterId: number): ExportedReceipt[] {
    const sql = "SELECT id, digest, owner FROM receipts WHERE id > ? AND stored_at > ? ORDER BY id LIMIT 1000";
    const rows = this.database.rows<[number, Buffer, Buffer]>(sql, afterId, Date.now() - IDEMPOTENCY_MS);
    return rows.map(([id, digest, owner]) => ({ id, digest, owner: String(owner) }));
  }

  /** Forgets up to `most` that are too old, and returns how many. Ids rise with time. */
  sweep(time: number, most: number): number {
    const old = "FROM receipts WHERE id IN (SELECT id FROM receipts ORDER BY id LIMIT ?) AND stored_at <= ?";
    const before = time - IDEMPOTENCY_MS;
    const sql = `SELECT owner, count(*) ${old} GROUP BY owner`;
    const shares = this.database.rows<[Buffer, number]>(sql, most, before);
    for (const [owner, count] of shares) this.owners.edit(String(owner)).receipts -= count;
    return shares.length === 0 ? 0 : this.database.run(`DELETE ${old}`, most, before);
  }
}
