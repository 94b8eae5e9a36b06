import { createHash } from "node:crypto";
import { RingfenceError } from "../../protocol/errors.js";
import { quote } from "../../protocol/text.js";
import type { ExportedKey } from "../../store/sqlite/key-table.js";
import type { ExportedMessage } from "../../store/sqlite/reader.js";
import type { ExportedReceipt } from "../../store/sqlite/receipts.js";
import type { SqliteStore } from "../../store/sqlite/sqlite-store.js";
import type { JetStreamStore } from "./jetstream-store.js";
import { unlimited } from "./ledger.js";

const BATCH_ITEMS = 256;
const BATCH_BYTES = 8 * 1024 * 1024;
const SHOWN_CONFLICTS = 5;

export interface MigrationOptions {
  /** What to do with a key that the cluster has with another value. Without this, such a key stops everything. */
  readonly conflicts?: "keep" | "overwrite";
  readonly dryRun?: boolean;
}

/** `present` were in the cluster before, or were moved by an earlier run. `kept` lost to the cluster's value. */
export type Tally = Record<"moved" | "present" | "kept", number>;
export type MigrationReport = Record<"keys" | "messages" | "deadLetters" | "idempotencyKeys", Tally>;

/**
 * Copies all that a SQLite store holds to a cluster, past any quota. Each key and message leaves a
 * mark there for good, so that no later run brings back what the cluster has since handled or changed.
 */
export class Migration {
  constructor(
    private readonly from: SqliteStore,
    private readonly to: JetStreamStore,
    private readonly options: MigrationOptions,
  ) {}

  /** Damage and conflicts are found before anything is written. */
  async run(): Promise<MigrationReport> {
    const plan = await this.pass(false);
    return this.options.dryRun ? plan : this.pass(true);
  }

  private async pass(writes: boolean): Promise<MigrationReport> {
    const tally = (): Tally => ({ moved: 0, present: 0, kept: 0 });
    const report = { keys: tally(), messages: tally(), deadLetters: tally(), idempotencyKeys: tally() };
    const conflicts: string[] = [];
    // Keys and receipts go first, since a running host may handle a message as soon as it lands.
    for await (const keys of batches(this.from.exportKeys(), ({ value }) => value.length)) {
      for (const [index, fate] of (await all(keys.map((key) => this.moveKey(key, writes)))).entries()) {
        report.keys[fate]++;
        const { key, space } = keys[index];
        if (fate === "kept" && conflicts.length < SHOWN_CONFLICTS) conflicts.push(`${quote(key)} of ${space}`);
      }
    }
    if (conflicts.length > 0 && this.options.conflicts === undefined) throw conflict(conflicts, report.keys.kept);
    for await (const receipts of batches(this.from.exportReceipts(), () => 0)) {
      for (const fate of await all(receipts.map((each) => this.moveReceipt(each, writes))))
        report.idempotencyKeys[fate]++;
    }
    for await (const messages of batches(this.from.exportMessages(), ({ body }) => body.length)) {
      const wereMoved = await all(messages.map((message) => this.isMarked(digestOfMessage(message))));
      if (writes) await all(messages.filter((_, index) => !wereMoved[index]).map((each) => this.moveMessage(each)));
      for (const [index, { state }] of messages.entries()) {
        report[state === "dead" ? "deadLetters" : "messages"][wereMoved[index] ? "present" : "moved"]++;
      }
    }
    return report;
  }

  private async moveKey({ space, key, value, owners }: ExportedKey, writes: boolean): Promise<keyof Tally> {
    const digest = digestOf(["key", space, key], value);
    if (await this.isMarked(digest)) return "present";
    const { keys } = this.to;
    const quotas = unlimited(owners);
    const theirs = writes ? await keys.create(space, key, value, quotas) : await keys.get(space, key);
    const isSame = theirs !== undefined && Buffer.compare(theirs, value) === 0;
    if (theirs !== undefined && !isSame) {
      if (this.options.conflicts !== "overwrite") return "kept";
      if (writes) await keys.set(space, key, value, quotas);
    }
    if (writes) await this.mark(digest);
    return isSame ? "present" : "moved";
  }

  private async moveReceipt({ id, digest, owner }: ExportedReceipt, writes: boolean): Promise<keyof Tally> {
    const { receipts } = this.to.works;
    const [name, quotas] = [Buffer.from(digest).toString("hex"), unlimited([owner])];
    if (await receipts.find(name, quotas)) return "present";
    if (writes) await receipts.add(name, String(id), quotas);
    return "moved";
  }

  /** A backoff is not carried over: as a delay, it would let the messages behind it pass. */
  private async moveMessage(exported: ExportedMessage): Promise<void> {
    const { state, owners, failures, dueAt } = exported;
    const message = { ...exported, dueAt: failures > 0 ? 0 : dueAt };
    const digest = digestOfMessage(exported);
    const bounds = { quotas: unlimited(owners), depth: Number.MAX_SAFE_INTEGER };
    await this.to.queue.appender.deposit({ message, bounds, state, digest });
    await this.mark(digest);
  }

  private async isMarked(digest: string): Promise<boolean> {
    return (await this.to.works.shelves.state.last(`moved.${digest}`)) !== undefined;
  }

  private async mark(digest: string): Promise<void> {
    await this.to.works.shelves.state.put(`moved.${digest}`, {});
  }
}

function digestOf(names: readonly unknown[], content: Uint8Array): string {
  return createHash("sha256").update(JSON.stringify(names)).update(content).digest("hex").slice(0, 40);
}

/** Ids repeat from one folder to the next, so an id alone would not do. */
function digestOfMessage({ id, topic, sender, publishedAt, cidHigh, cidLow, body }: ExportedMessage): string {
  return digestOf(["message", id, topic, sender, publishedAt, cidHigh, cidLow], body);
}

function conflict(shown: readonly string[], count: number): RingfenceError {
  const keys = shown.join(", ") + (count > shown.length ? ` and ${count - shown.length} more` : "");
  const fix = "choose with --conflicts keep (the cluster's) or --conflicts overwrite";
  return new RingfenceError("invalid", `the cluster already has another value for ${keys}; ${fix}`);
}

/** Waits for every one even if some fail, so that what did land gets its mark. */
async function all<Value>(work: Promise<Value>[]): Promise<Value[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}

async function* batches<Item>(items: AsyncIterable<Item>, bytesOf: (item: Item) => number): AsyncGenerator<Item[]> {
  const batch: Item[] = [];
  let bytes = 0;
  for await (const item of items) {
    bytes += bytesOf(item);
    if (batch.push(item) < BATCH_ITEMS && bytes < BATCH_BYTES) continue;
    bytes = 0;
    yield batch.splice(0);
  }
  yield batch;
}
