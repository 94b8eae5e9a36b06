import { quote } from "../../protocol/text.js";
import { addToCounter, keyCost } from "../rules.js";
import type { Page, PageRequest, Quotas } from "../store.js";
import { type Database, damaged } from "./database.js";
import { type Owners, payersOf } from "./owners.js";
import { pageOf } from "./page.js";
import { CHECKSUM_BYTES, isIntact, seal } from "./record.js";

const ONE_KEY = "FROM keys WHERE space = ? AND key = ?";
const EXPORT_BYTES = 4 * 1024 * 1024;

export interface ExportedKey {
  readonly space: string;
  readonly key: string;
  readonly value: Uint8Array;
  /** Who is charged for it. */
  readonly owners: readonly string[];
}

/** The keys, on the store's thread. */
export class KeyTable {
  constructor(
    private readonly database: Database,
    private readonly owners: Owners,
  ) {}

  get(space: string, key: string): Uint8Array | undefined {
    const stored = this.database.row<[Buffer]>(`SELECT value ${ONE_KEY}`, space, Buffer.from(key))?.[0];
    if (stored === undefined || isIntact(stored)) return stored?.subarray(CHECKSUM_BYTES);
    throw damaged(this.database.file, `the key ${quote(key)} of ${space} fails its checksum`);
  }

  set(space: string, key: string, value: Uint8Array, quotas: Quotas): void {
    const name = Buffer.from(key);
    const old = this.database.row<[Buffer, number]>(`SELECT payers, cost ${ONE_KEY}`, space, name);
    const [oldPayers, oldCost] = old ? [String(old[0]), old[1]] : ["", 0];
    const cost = keyCost(space, key, value.length);
    for (const quota of quotas) {
      const refusal = this.owners.refusal([quota], cost - (oldPayers.split(" ").includes(quota.owner) ? oldCost : 0));
      if (refusal) throw refusal;
    }
    const stored = Buffer.allocUnsafe(CHECKSUM_BYTES + value.length);
    stored.set(value, CHECKSUM_BYTES);
    seal(stored);
    const payers = payersOf(quotas);
    const sql = old
      ? "UPDATE keys SET payers = ?3, cost = ?4, value = ?5 WHERE space = ?1 AND key = ?2"
      : "INSERT INTO keys VALUES (?, ?, ?, ?, ?)";
    this.database.run(sql, space, name, payers, cost, stored);
    if (old) this.owners.charge(oldPayers, -oldCost);
    this.owners.charge(payers, cost);
  }

  delete(space: string, key: string): boolean {
    const name = Buffer.from(key);
    const old = this.database.row<[Buffer, number]>(`SELECT payers, cost ${ONE_KEY}`, space, name);
    if (old === undefined) return false;
    this.database.run(`DELETE ${ONE_KEY}`, space, name);
    this.owners.charge(String(old[0]), -old[1]);
    return true;
  }

  increment(space: string, key: string, by: bigint, quotas: Quotas): bigint {
    const sum = addToCounter(key, this.get(space, key), by);
    this.set(space, key, Buffer.from(String(sum)), quotas);
    return sum;
  }

  list(space: string, prefix: string, { after = "", limit }: PageRequest): Page<string> {
    // No byte of UTF-8 is 255, so this sorts after every key with the prefix.
    const end = Buffer.concat([Buffer.from(prefix), Buffer.of(255)]);
    const sql = `
      SELECT key FROM keys
      WHERE space = ?1 AND key >= max(?2, ?3) AND key != ?3 AND key < ?4 ORDER BY key LIMIT ?5`;
    const rows = this.database.rows(sql, space, Buffer.from(prefix), Buffer.from(after), end, limit + 1);
    return pageOf(rows, limit, String, String);
  }

  /** Some of the keys that sort after the given one, of every space. */
  export(afterSpace: string, afterKey: string): ExportedKey[] {
    const sql = `
      SELECT space, key, payers FROM keys
      WHERE (space, key) > (?, ?) ORDER BY space, key LIMIT 256`;
    const found: ExportedKey[] = [];
    let bytes = 0;
    for (const row of this.database.rows(sql, afterSpace, Buffer.from(afterKey))) {
      const [space, key, payers] = row.map(String);
      const value = this.get(space, key);
      if (value === undefined) throw damaged(this.database.file, `a key of ${space} is not text`);
      found.push({ space, key, value, owners: payers.split(" ") });
      bytes += value.length;
      if (bytes >= EXPORT_BYTES) break;
    }
    return found;
  }
}
