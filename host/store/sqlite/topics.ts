import { NO_BYTES } from "../../protocol/bytes.js";
import { PREVIEW_BYTES, tooManyTopics, topicAllowance } from "../rules.js";
import type { Page, PageRequest, Quota, Topic } from "../store.js";
import type { Database } from "./database.js";
import type { Owners } from "./owners.js";
import { pageOf } from "./page.js";
import { readRecord, recordBytes, writeRecord } from "./record.js";

export interface Counts {
  readonly id: number;
  queued: number;
  dead: number;
  expired: number;
  /** Set when a message was appended in this transaction. */
  last?: { readonly id: number; readonly record: Uint8Array };
}

type TopicRow = [name: Buffer, queued: number, dead: number, expired: number, id: number, bytes: number, last: Buffer];

/** The topics and their counts, which are kept so that nothing ever has to count a backlog. */
export class Topics {
  private readonly open = new Map<number, Counts>();

  constructor(
    private readonly database: Database,
    private readonly owners: Owners,
  ) {}

  find(name: string): number | undefined {
    return this.database.row<[number]>("SELECT id FROM topics WHERE name = ?", name)?.[0];
  }

  /** At its allowance, an owner's longest-idle empty topic makes way for the new one. */
  create(name: string, quota: Quota): number {
    const holdings = this.owners.edit(quota.owner);
    if (holdings.topics >= topicAllowance(quota)) {
      this.save();
      const idlest = "SELECT id FROM topics WHERE owner = ? AND queued + dead = 0 ORDER BY last_id LIMIT 1";
      if (this.database.run(`DELETE FROM topics WHERE id = (${idlest})`, quota.owner) === 0) throw tooManyTopics(quota);
      holdings.topics--;
    }
    holdings.topics++;
    this.database.run("INSERT INTO topics (name, owner) VALUES (?, ?)", name, quota.owner);
    return this.find(name) as number;
  }

  /** The caller may change the result, until the next call of another method. */
  edit(id: number): Counts {
    let counts = this.open.get(id);
    if (counts === undefined) {
      const sql = "SELECT queued, dead, expired FROM topics WHERE id = ?";
      const [queued, dead, expired] = this.database.row<number[]>(sql, id) ?? [0, 0, 0];
      counts = { id, queued, dead, expired };
      this.open.set(id, counts);
    }
    return counts;
  }

  /** No id is higher: a topic is only ever deleted for the sake of a newer message. */
  highestMessageId(): number {
    return this.database.row<[number | null]>("SELECT max(last_id) FROM topics")?.[0] ?? 0;
  }

  withQueued(): string[] {
    this.save();
    return this.database.rows("SELECT name FROM topics WHERE queued > 0").map(String);
  }

  list(pattern: string, { after = "", limit }: PageRequest): Page<Topic> {
    this.save();
    const root = pattern.replace(/\/\*\*$/, "");
    // A path is ASCII, so DEL sorts after every name below the root.
    const rows = this.database.rows<TopicRow>(
      `SELECT name, queued, dead, expired, last_id, last_body_bytes, last_record FROM topics
       WHERE name >= max(?1, ?2) AND name <= ?3 AND name != ?2 AND (name = ?1 OR name > ?1 || '/')
       ORDER BY name LIMIT ?4`,
      root,
      after,
      root === pattern ? root : `${root}/\u007f`,
      limit + 1,
    );
    return pageOf(rows, limit, ([name]) => String(name), toTopic);
  }

  save(): void {
    for (const { id, queued, dead, expired, last } of this.open.values()) {
      const counts = "queued = ?2, dead = ?3, expired = ?4";
      if (last === undefined) {
        this.database.run(`UPDATE topics SET ${counts} WHERE id = ?1`, id, queued, dead, expired);
        continue;
      }
      const sql = `UPDATE topics SET ${counts}, last_id = ?5, last_body_bytes = ?6, last_record = ?7 WHERE id = ?1`;
      this.database.run(sql, id, queued, dead, expired, last.id, ...preview(last.record));
    }
    this.forget();
  }

  forget(): void {
    this.open.clear();
  }
}

function preview(record: Uint8Array): [bodyBytes: number, record: Buffer] {
  const whole = readRecord(record);
  const cut = { ...whole, headers: NO_BYTES, body: whole.body.subarray(0, PREVIEW_BYTES) };
  const bytes = Buffer.alloc(recordBytes(cut));
  writeRecord(cut, bytes, 0);
  return [whole.body.length, bytes];
}

function toTopic([name, queued, dead, expired, id, bodyBytes, record]: TopicRow): Topic {
  const { headers: _, ...content } = readRecord(record);
  return { topic: String(name), queued, dead, expired, last: { ...content, id: String(id), bodyBytes } };
}
