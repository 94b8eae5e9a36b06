import { resolve } from "node:path";
import type { Keys, Store } from "../store.js";
import { Channel } from "./channel.js";
import type { ExportedKey } from "./key-table.js";
import { SqliteQueue } from "./queue.js";
import type { ExportedMessage } from "./reader.js";
import type { ExportedReceipt } from "./receipts.js";

export const DATABASE_FILE = "store.db";

/**
 * The store of one host, in its data folder. The first write creates the folder and the database,
 * and the first use of a database starts its thread; until then this costs nothing.
 */
export class SqliteStore implements Store {
  readonly queue: SqliteQueue;
  readonly keys: Keys;
  private readonly channel: Channel;

  constructor(folder: string) {
    this.channel = new Channel(resolve(folder, DATABASE_FILE));
    this.queue = new SqliteQueue(this.channel);
    this.keys = keysOn(this.channel);
  }

  async usage(owner: string): Promise<number> {
    return this.channel.exists ? this.channel.call("usage", owner) : 0;
  }

  /** Every key of every space, for moving to another store. */
  async *exportKeys(): AsyncGenerator<ExportedKey> {
    let last: Pick<ExportedKey, "space" | "key"> | undefined = { space: "", key: "" };
    while (last && this.channel.exists) {
      const keys: ExportedKey[] = await this.channel.call("exportKeys", last.space, last.key);
      yield* keys;
      last = keys.at(-1);
    }
  }

  /** Every queued message and dead letter, in the order published. */
  async *exportMessages(): AsyncGenerator<ExportedMessage> {
    let lastId: string | undefined = "0";
    while (lastId && this.channel.exists) {
      const messages: ExportedMessage[] = await this.channel.call("exportMessages", Number(lastId));
      yield* messages;
      lastId = messages.at(-1)?.id;
    }
  }

  /** Every idempotency key that is still remembered. */
  async *exportReceipts(): AsyncGenerator<ExportedReceipt> {
    let lastId: number | undefined = 0;
    while (lastId !== undefined && this.channel.exists) {
      const receipts: ExportedReceipt[] = await this.channel.call("exportReceipts", lastId);
      yield* receipts;
      lastId = receipts.at(-1)?.id;
    }
  }

  close(): Promise<void> {
    const closed = this.channel.close();
    this.queue.close();
    return closed;
  }
}

function keysOn(channel: Channel): Keys {
  return {
    get: async (space, key) => (channel.exists ? channel.call("get", space, key) : undefined),
    // A view would take the whole of its buffer across with it.
    set: (space, key, value, quotas) => channel.call("set", space, key, new Uint8Array(value), quotas),
    delete: async (space, key) => channel.exists && channel.call("delete", space, key),
    increment: (space, key, by, quotas) => channel.call("increment", space, key, by, quotas),
    list: async (space, prefix, page) => (channel.exists ? channel.call("list", space, prefix, page) : { items: [] }),
  };
}
