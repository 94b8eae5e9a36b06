import type { Fault } from "../../protocol/errors.js";
import type { State } from "../store.js";
import type { Database } from "./database.js";
import type { Owners } from "./owners.js";
import { Lane } from "./schema.js";
import type { Topics } from "./topics.js";

/** The most rows that one step of a long job touches, so that other work gets its turn. */
export const SLICE = 1000;

/** A `WHERE` clause whose one parameter is a JSON list of ids. */
export const LISTED = "id IN (SELECT value FROM json_each(?))";

export const LANES: Readonly<Record<State, readonly [first: number, last: number]>> = {
  queued: [Lane.first, Lane.delayed],
  dead: [Lane.dead, Lane.dead],
};

/** The messages that a purge or a revival acts on: those with an id in this range. */
export interface Selection {
  readonly topic: string;
  readonly fromId: number;
  readonly toId: number;
}

type Share = [topic: number, isDead: number, payers: Buffer, count: number, cost: number];

/** Every change to a message after it is appended. One that is already gone is passed over. */
export class Messages {
  constructor(
    private readonly database: Database,
    private readonly owners: Owners,
    private readonly topics: Topics,
  ) {}

  remove(ids: readonly number[], asExpired = false): void {
    if (ids.length === 0) return;
    const list = JSON.stringify(ids);
    const shares = this.database.rows<Share>(
      `SELECT topic, lane = ${Lane.dead}, payers, count(*), sum(cost)
       FROM messages WHERE ${LISTED} GROUP BY 1, 2, 3`,
      list,
    );
    for (const [topic, isDead, payers, count, cost] of shares) {
      const counts = this.topics.edit(topic);
      counts[isDead ? "dead" : "queued"] -= count;
      if (asExpired) counts.expired += count;
      this.owners.charge(String(payers), -cost);
    }
    this.database.run(`DELETE FROM messages WHERE ${LISTED}`, list);
  }

  postpone(id: number, error: Fault, dueAt: number): void {
    const sql = "UPDATE messages SET failures = failures + 1, error = ?, due_at = ? WHERE id = ?";
    this.database.run(sql, JSON.stringify(error), dueAt, id);
  }

  bury(id: number, error: Fault): void {
    const found = this.database.row<[number]>(`SELECT topic FROM messages WHERE id = ? AND lane != ${Lane.dead}`, id);
    if (found === undefined) return;
    const changes = `failures = failures + 1, error = ?, lane = ${Lane.dead}, due_at = 0, expires_at = 0`;
    this.database.run(`UPDATE messages SET ${changes} WHERE id = ?`, JSON.stringify(error), id);
    const counts = this.topics.edit(found[0]);
    counts.queued--;
    counts.dead++;
  }

  /** Revives a slice of the selection. Returns the ids, in rising order. */
  revive(selection: Selection): number[] {
    const ids = this.select(selection, Lane.dead, SLICE);
    if (ids.length === 0) return ids;
    const sql = `UPDATE messages SET failures = 0, error = NULL, lane = ${Lane.last} - priority WHERE ${LISTED}`;
    this.database.run(sql, JSON.stringify(ids));
    const counts = this.topics.edit(this.topics.find(selection.topic) as number);
    counts.queued += ids.length;
    counts.dead -= ids.length;
    return ids;
  }

  /** Deletes a slice of the selection, and returns how many that was. */
  purge(selection: Selection, state: State): number {
    const [first, last] = LANES[state];
    const ids: number[] = [];
    for (let lane = first; lane <= last; lane++) ids.push(...this.select(selection, lane, SLICE - ids.length));
    this.remove(ids);
    return ids.length;
  }

  /** Drops a slice of the messages that have expired, and returns how many. */
  sweep(time: number): number {
    const sql = `SELECT id FROM messages WHERE expires_at > 0 AND expires_at <= ? LIMIT ${SLICE}`;
    const ids = this.database.rows<[number]>(sql, time).flat();
    this.remove(ids, true);
    return ids.length;
  }

  private select({ topic, fromId, toId }: Selection, lane: number, most: number): number[] {
    const sql = `
      SELECT id FROM messages INDEXED BY messages_in_order
      WHERE topic = ? AND lane = ? AND id BETWEEN ? AND ? ORDER BY id LIMIT ?`;
    return this.database.rows<[number]>(sql, this.topics.find(topic) ?? null, lane, fromId, toId, most).flat();
  }
}
