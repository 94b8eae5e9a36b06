import type { Fault } from "../../protocol/errors.js";
import { badCursor } from "../rules.js";
import type { BrowsedMessage, Page, PageRequest, State, StoredMessage } from "../store.js";
import { type Database, damaged } from "./database.js";
import { LANES, type Messages, SLICE } from "./messages.js";
import { pageOf } from "./page.js";
import { isIntact, MAX_PREAMBLE_BYTES } from "./record.js";
import { type Head, type MessageRow, toMessage } from "./rows.js";
import { Lane } from "./schema.js";
import type { Topics } from "./topics.js";

/** Reading stops once this much is in hand, so one message of any size always fits. */
const READ_AHEAD_BYTES = 256 * 1024;
const PAGE_BYTES = 4 * 1024 * 1024;

/** A record up to this size comes with its row. A larger one is fetched only if there is room for it. */
const INLINE_BYTES = 4096;

const COLUMNS = `
  id, priority, due_at, expires_at, failures, error, iif(length(record) <= ${INLINE_BYTES}, record, NULL)`;

type Row = MessageRow<Uint8Array | null>;

export interface ExportedMessage extends StoredMessage {
  readonly topic: string;
  readonly state: State;
  /** Who is charged for it. */
  readonly owners: readonly string[];
}

/** Reads messages through the index, so that no read depends on the size of a backlog. */
export class Reader {
  constructor(
    private readonly database: Database,
    private readonly topics: Topics,
    private readonly messages: Messages,
  ) {}

  /** Up to `most` messages that may be delivered now, in order. */
  head(name: string, most: number): Head {
    const topic = this.topics.find(name);
    const rows: MessageRow[] = [];
    if (topic === undefined) return { rows, changesAt: Number.POSITIVE_INFINITY };
    const time = Date.now();
    let changesAt = this.admitDelayed(topic, time);
    let bytes = 0;
    const expired: number[] = [];
    const sql = `SELECT ${COLUMNS} FROM messages WHERE topic = ? AND lane <= ${Lane.last} ORDER BY lane, id LIMIT ?`;
    for (const row of this.database.rows<Row>(sql, topic, most)) {
      const [id, , dueAt, expiresAt] = row;
      if (expiresAt > 0 && expiresAt <= time) {
        expired.push(id);
      } else if (dueAt > time) {
        changesAt = Math.min(changesAt, dueAt, expiresAt || dueAt);
        break;
      } else {
        const whole = this.withRecord(row);
        if (isIntact(whole[6])) rows.push(whole);
        else this.messages.bury(id, this.badChecksum(id));
        bytes += whole[6].length;
        if (bytes >= READ_AHEAD_BYTES) break;
      }
    }
    this.messages.remove(expired, true);
    if (rows.length > 0 || expired.length + bytes === 0) return { rows, changesAt };
    // All that was read has been dropped, and there may be more behind it.
    this.messages.sweep(time);
    return { rows, changesAt: time };
  }

  browse(name: string, state: State, { after, limit }: PageRequest, bodyBytes: number): Page<BrowsedMessage> {
    const [first, last] = LANES[state];
    const cursor = /^(\d{1,2})\.(\d{1,15})$/.exec(after ?? `${first}.0`);
    const [fromLane, afterId] = [Number(cursor?.[1]), Number(cursor?.[2])];
    if (!(fromLane >= first && fromLane <= last)) throw badCursor(after as string);
    const topic = this.topics.find(name) ?? null;
    const sql = `
      SELECT lane, length(record), ${COLUMNS} FROM messages INDEXED BY messages_in_order
      WHERE topic = ? AND lane = ? AND id > ? ORDER BY id LIMIT ?`;
    const rows: [lane: number, length: number, ...Row][] = [];
    for (let lane = fromLane; lane <= last; lane++) {
      const from = lane === fromLane ? afterId : 0;
      rows.push(...this.database.rows<(typeof rows)[0]>(sql, topic, lane, from, limit + 1 - rows.length));
    }
    // SQLite reads a whole record to give a part of it, so a page is bounded by whole records.
    let count = 0;
    for (let bytes = 0; count < Math.min(limit, rows.length) && bytes < PAGE_BYTES; count++) bytes += rows[count][1];
    return pageOf(
      rows,
      count,
      ([lane, , id]) => `${lane}.${id}`,
      ([, length, ...row]) => {
        const start = this.withRecord(row, MAX_PREAMBLE_BYTES + bodyBytes);
        const message = toMessage(start);
        const missing = length - start[6].length;
        const [headers, body] = [message.headers, message.body.subarray(0, bodyBytes)].map(
          (view) => new Uint8Array(view),
        );
        return { ...message, headers, body, bodyBytes: message.body.length + missing };
      },
    );
  }

  /** Some of the messages after `afterId`, of every topic and state, oldest first. */
  export(afterId: number): ExportedMessage[] {
    const sql = `
      SELECT (SELECT name FROM topics WHERE id = topic), lane, payers, ${COLUMNS}
      FROM messages WHERE id > ? ORDER BY id LIMIT 256`;
    const found: ExportedMessage[] = [];
    let bytes = 0;
    for (const [topic, lane, payers, ...row] of this.database.rows<[Buffer, number, Buffer, ...Row]>(sql, afterId)) {
      const whole = this.withRecord(row);
      if (!isIntact(whole[6])) throw damaged(this.database.file, `message ${row[0]} of ${topic} fails its checksum`);
      const state = lane === Lane.dead ? "dead" : "queued";
      found.push({ ...toMessage(whole), topic: String(topic), state, owners: String(payers).split(" ") });
      bytes += whole[6].length;
      if (bytes >= PAGE_BYTES) break;
    }
    return found;
  }

  /** Moves messages whose delay is over into their lanes, and returns when the next is due. */
  private admitDelayed(topic: number, time: number): number {
    const delayed = `FROM messages INDEXED BY messages_delayed WHERE topic = ? AND lane = ${Lane.delayed}`;
    const nextDue = () => this.database.row<[number | null]>(`SELECT min(due_at) ${delayed}`, topic)?.[0] ?? Infinity;
    const dueAt = nextDue();
    if (dueAt > time) return dueAt;
    const due = `SELECT id ${delayed} AND due_at <= ? ORDER BY due_at LIMIT ${SLICE}`;
    this.database.run(`UPDATE messages SET lane = ${Lane.last} - priority WHERE id IN (${due})`, topic, time);
    return nextDue();
  }

  private withRecord(row: Row, mostBytes = 2 ** 30): MessageRow {
    const sql = "SELECT substr(record, 1, ?) FROM messages WHERE id = ?";
    row[6] ??= this.database.row<[Buffer]>(sql, mostBytes, row[0])?.[0] ?? Buffer.alloc(0);
    return row as MessageRow;
  }

  private badChecksum(id: number): Fault {
    return { code: "failed", message: `message ${id} is damaged in ${this.database.file}: it fails its checksum` };
  }
}
