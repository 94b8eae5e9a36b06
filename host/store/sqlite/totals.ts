import type { Database } from "./database.js";
import type { Owners } from "./owners.js";
import { lastOf, type Topics } from "./topics.js";

/** The most messages that the tables may be behind by, which bounds the memory held and the work of opening. */
const MAX_UNWRITTEN = 4096;

/** Messages that were appended to one topic, for the same payers. */
export interface Appended {
  readonly topic: number;
  readonly payers: string;
  readonly count: number;
  readonly cost: number;
  readonly lastId: number;
  readonly lastRecord: Uint8Array;
}

/**
 * Decides when topics' counts and owners' holdings are written. A commit that only appends leaves
 * them out, as they would be a third of its cost. Any other change to them writes them all, so
 * the tables always cover exactly the messages up to the highest `last_id`, and opening counts the rest.
 */
export class Totals {
  /** No message has had a higher id. Not wound back with a transaction that fails: a gap is harmless. */
  highestId: number;
  private unwritten = 0;

  constructor(
    private readonly database: Database,
    private readonly owners: Owners,
    private readonly topics: Topics,
  ) {
    // A topic is only ever deleted for the sake of a newer message, so this never falls.
    this.highestId = database.row<[number | null]>("SELECT max(last_id) FROM topics")?.[0] ?? 0;
    const sql = `
      SELECT topic, payers, count(*), sum(cost), max(id) FROM messages NOT INDEXED
      WHERE id > ? GROUP BY topic, payers`;
    const groups = database.rows<[number, Buffer, number, number, number]>(sql, this.highestId);
    for (const [topic, payers, count, cost, lastId] of groups.sort((one, other) => one[4] - other[4])) {
      const record = database.row<[Buffer]>("SELECT CAST(record AS BLOB) FROM messages WHERE id = ?", lastId)?.[0];
      this.add({ topic, payers: String(payers), count, cost, lastId, lastRecord: record ?? Buffer.alloc(0) });
    }
    this.end(true);
  }

  add({ topic, payers, count, cost, lastId, lastRecord }: Appended): void {
    const counts = this.topics.editLazily(topic);
    counts.queued += count;
    counts.last = lastOf(lastId, lastRecord);
    for (const owner of payers.split(" ")) this.owners.editLazily(owner).bytes += cost;
    this.highestId = lastId;
    this.unwritten += count;
    if (this.unwritten >= MAX_UNWRITTEN) this.topics.isDue = true;
  }

  /** Runs `work` in a transaction, as `Database.transact` does. */
  transact<Result>(sync: boolean, work: () => Result): Result {
    const { owners, topics, unwritten } = this;
    try {
      const result = this.database.transact(sync, () => {
        const result = work();
        if (owners.isDue || topics.isDue) {
          owners.write();
          topics.write();
          this.unwritten = 0;
        }
        return result;
      });
      this.end(true);
      return result;
    } catch (error) {
      this.unwritten = unwritten;
      this.end(false);
      throw error;
    }
  }

  private end(isCommitted: boolean): void {
    this.owners.end(isCommitted);
    this.topics.end(isCommitted);
  }
}
