import { type Fault, toFault } from "../../protocol/errors.js";
import { topicFull } from "../rules.js";
import type { Database } from "./database.js";
import { type Owners, payersOf } from "./owners.js";
import { digestOf, type Receipts } from "./receipts.js";
import { seal } from "./record.js";
import type { PackedRun } from "./run.js";
import { Lane } from "./schema.js";
import type { Topics } from "./topics.js";
import type { Totals } from "./totals.js";

/** A record's place in its run is one integer: its start times this, plus its length. */
const SPAN = 2 ** 30;

// SQLite cuts the run up itself, since binding a row from JavaScript costs more than inserting it.
const INSERT = `
  INSERT INTO messages (id, topic, lane, priority, due_at, expires_at, payers, cost, record)
  SELECT ?1 + key, ?2, ?3, ?4, ?5, ?6, ?7, ?8 + value % ${SPAN}, substr(?9, 1 + value / ${SPAN}, value % ${SPAN})
  FROM json_each(?10)`;

/** Adds messages to their topics, within their bounds. */
export class Appender {
  constructor(
    private readonly database: Database,
    private readonly owners: Owners,
    private readonly topics: Topics,
    private readonly totals: Totals,
    private readonly receipts: Receipts,
  ) {}

  /** Returns each message's id, or why it was refused. */
  append(run: PackedRun): (number | Fault)[] {
    const { quotas, idempotencyKey } = run;
    if (idempotencyKey === undefined) return this.insert(run);
    const digest = digestOf(run.sender, run.topic, idempotencyKey);
    const known = this.receipts.find(digest);
    if (known !== undefined) return [known];
    const [outcome] = this.insert(run);
    if (typeof outcome === "number") this.receipts.add(digest, outcome, quotas[quotas.length - 1]);
    return [outcome];
  }

  private insert(run: PackedRun): (number | Fault)[] {
    const { quotas, records, priority, dueAt, expiresAt, surcharge } = run;
    const firstId = this.totals.highestId + 1;
    const room = this.owners.room(quotas);
    let topic = this.topics.find(run.topic);
    const { queued, dead } = topic === undefined ? { queued: 0, dead: 0 } : this.topics.get(topic);
    const spans: number[] = [];
    let end = 0;
    let cost = 0;
    const outcomes = run.lengths.map((length) => {
      const start = end;
      end += length;
      const wanted = cost + length + surcharge;
      if (wanted > room) return toFault(this.owners.refusal(quotas, wanted));
      if (queued + dead + spans.length >= run.depth) return toFault(topicFull(run.topic, run.depth));
      seal(records, start, end);
      cost = wanted;
      return firstId + spans.push(start * SPAN + length) - 1;
    });
    const count = spans.length;
    if (count === 0) return outcomes;
    topic ??= this.topics.create(run.topic, quotas[quotas.length - 1]);
    const lane = dueAt > Date.now() ? Lane.delayed : Lane.last - priority;
    const payers = payersOf(quotas);
    const columns = [firstId, topic, lane, priority, dueAt, expiresAt, payers, surcharge];
    this.database.run(INSERT, ...columns, records, JSON.stringify(spans));
    const lastStart = Math.floor(spans[count - 1] / SPAN);
    const lastRecord = records.subarray(lastStart, lastStart + (spans[count - 1] % SPAN));
    this.totals.add({ topic, payers, count, cost, lastId: firstId + count - 1, lastRecord });
    return outcomes;
  }
}
