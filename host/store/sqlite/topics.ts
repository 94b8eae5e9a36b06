import { PREVIEW_BYTES, tooManyTopics, topicAllowance } from "../rules.js";
import type { Page, PageRequest, Quota, Topic } from "../store.js";
import type { Database } from "./database.js";
import { Ledger } from "./ledger.js";
import type { Owners } from "./owners.js";
import { pageOf } from "./page.js";
import { abridge, readRecord } from "./record.js";

const MAX_KNOWN_IDS = 4096;

/** A topic's latest message, as its row holds it. */
type Last = readonly [id: number, bodyBytes: number, record: Uint8Array];

export interface Counts {
  queued: number;
  dead: number;
  expired: number;
  /** Set when a message was appended since the row was written. */
  last: Last | undefined;
}

type TopicRow = [id: number, name: Buffer, queued: number, dead: number, expired: number, ...Last];

export function lastOf(id: number, record: Uint8Array): Last {
  return [id, ...abridge(record, PREVIEW_BYTES)];
}

/** The topics, and by id their counts, which are kept so that nothing ever has to count a backlog. */
export class Topics extends Ledger<number, Counts> {
  /** Of the topics found lately, by name. */
  private readonly ids = new Map<string, number>();

  constructor(
    private readonly database: Database,
    private readonly owners: Owners,
  ) {
    super({
      read(id) {
        const sql = "SELECT queued, dead, expired FROM topics WHERE id = ?";
        const [queued, dead, expired] = database.row<number[]>(sql, id) ?? [0, 0, 0];
        return { queued, dead, expired, last: undefined };
      },
      write(id, { queued, dead, expired, last }) {
        const more = last ? ", last_id = ?5, last_body_bytes = ?6, last_record = ?7" : "";
        const sql = `UPDATE topics SET queued = ?2, dead = ?3, expired = ?4${more} WHERE id = ?1`;
        database.run(sql, id, queued, dead, expired, ...(last ?? []));
      },
    });
  }

  find(name: string): number | undefined {
    const known = this.ids.get(name);
    if (known !== undefined) return known;
    const id = this.database.row<[number]>("SELECT id FROM topics WHERE name = ?", name)?.[0];
    if (this.ids.size === MAX_KNOWN_IDS) this.ids.clear();
    if (id !== undefined) this.ids.set(name, id);
    return id;
  }

  /** At its allowance, an owner's longest-idle empty topic makes way for the new one. */
  create(name: string, quota: Quota): number {
    const holdings = this.owners.edit(quota.owner);
    if (holdings.topics >= topicAllowance(quota)) {
      this.write();
      const idlest = "SELECT id FROM topics WHERE owner = ? AND queued + dead = 0 ORDER BY last_id LIMIT 1";
      if (this.database.run(`DELETE FROM topics WHERE id = (${idlest})`, quota.owner) === 0) throw tooManyTopics(quota);
      this.ids.clear();
      holdings.topics--;
    }
    holdings.topics++;
    this.database.run("INSERT INTO topics (name, owner) VALUES (?, ?)", name, quota.owner);
    return this.find(name) as number;
  }

  override end(isCommitted: boolean): void {
    if (!isCommitted) this.ids.clear();
    super.end(isCommitted);
  }

  withQueued(): string[] {
    const sql = "SELECT id, name, queued FROM topics WHERE queued > 0 OR id IN (SELECT value FROM json_each(?))";
    const rows = this.database.rows<[number, Buffer, number]>(sql, JSON.stringify(this.keys()));
    return rows.filter(([id, , queued]) => (this.newer(id)?.queued ?? queued) > 0).map(([, name]) => String(name));
  }

  list(pattern: string, { after = "", limit }: PageRequest): Page<Topic> {
    const root = pattern.replace(/\/\*\*$/, "");
    // A path is ASCII, so DEL sorts after every name below the root.
    const rows = this.database.rows<TopicRow>(
      `SELECT id, name, queued, dead, expired, last_id, last_body_bytes, last_record FROM topics
       WHERE name >= max(?1, ?2) AND name <= ?3 AND name != ?2 AND (name = ?1 OR name > ?1 || '/')
       ORDER BY name LIMIT ?4`,
      root,
      after,
      root === pattern ? root : `${root}/\u007f`,
      limit + 1,
    );
    return pageOf(
      rows,
      limit,
      ([, name]) => String(name),
      (row) => toTopic(row, this.newer(row[0])),
    );
  }
}

function toTopic([, name, queued, dead, expired, ...written]: TopicRow, newer: Counts | undefined): Topic {
  const { last, ...counts } = newer ?? { queued, dead, expired, last: undefined };
  const [id, bodyBytes, record] = last ?? written;
  const { headers: _, ...content } = readRecord(record);
  return { topic: String(name), ...counts, last: { ...content, id: String(id), bodyBytes } };
}
