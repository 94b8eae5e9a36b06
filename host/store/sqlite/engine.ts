import { type Fault, RingfenceError, toFault } from "../../protocol/errors.js";
import { Appender } from "./appender.js";
import { Database, explain, isCorruption } from "./database.js";
import { KeyTable } from "./key-table.js";
import { Messages, SLICE } from "./messages.js";
import { Owners } from "./owners.js";
import { Reader } from "./reader.js";
import { Receipts } from "./receipts.js";
import { Topics } from "./topics.js";
import { Totals } from "./totals.js";

/** What the main thread may ask for. One that throws a `RingfenceError` has changed nothing. */
function operationsOn(database: Database, owners: Owners, topics: Topics, totals: Totals) {
  const receipts = new Receipts(database, owners);
  const appender = new Appender(database, owners, topics, totals, receipts);
  const messages = new Messages(database, owners, topics);
  const reader = new Reader(database, topics, messages);
  const keys = new KeyTable(database, owners);
  return {
    append: appender.append.bind(appender),
    head: reader.head.bind(reader),
    remove: messages.remove.bind(messages),
    postpone: messages.postpone.bind(messages),
    bury: messages.bury.bind(messages),
    revive: messages.revive.bind(messages),
    purge: messages.purge.bind(messages),
    browse: reader.browse.bind(reader),
    topics: topics.list.bind(topics),
    topicsWithQueued: topics.withQueued.bind(topics),
    highestId: () => totals.highestId,
    get: keys.get.bind(keys),
    set: keys.set.bind(keys),
    delete: keys.delete.bind(keys),
    increment: keys.increment.bind(keys),
    list: keys.list.bind(keys),
    usage: owners.usage.bind(owners),
    exportKeys: keys.export.bind(keys),
    exportMessages: reader.export.bind(reader),
    exportReceipts: receipts.export.bind(receipts),
    /** Returns whether there is more to sweep. */
    sweep: (time: number) => Math.max(messages.sweep(time), receipts.sweep(time, SLICE)) === SLICE,
  };
}

export type Operations = ReturnType<typeof operationsOn>;
export type Request = readonly [name: keyof Operations, ...parameters: unknown[]];
export type Outcome = readonly [fault: Fault] | readonly [fault: null, value: unknown];

/** What the store's thread posts after each commit. */
export interface Committed {
  readonly outcomes: readonly Outcome[];
  readonly syncMs: number;
}

/** These are promised to survive a power cut. Losing any other change only repeats a delivery. */
const SYNCED: ReadonlySet<keyof Operations> = new Set(["append", "revive", "purge", "set", "delete", "increment"]);

/** Runs requests against the database, many to a commit. */
export class Engine {
  private readonly database: Database;
  private readonly totals: Totals;
  private readonly operations: Operations;
  /** Once SQLite finds its structure broken, nothing more is written: that could destroy what can be recovered. */
  private corruption: Fault | undefined;

  constructor(file: string) {
    this.database = new Database(file);
    const owners = new Owners(this.database);
    const topics = new Topics(this.database, owners);
    this.totals = new Totals(this.database, owners, topics);
    this.operations = operationsOn(this.database, owners, topics, this.totals);
  }

  get syncMs(): number {
    return this.database.syncMs;
  }

  /** No outcome is known before the commit, so no read ever shows what a crash could take back. */
  commit(requests: readonly Request[]): Outcome[] {
    const { corruption } = this;
    if (corruption) return requests.map(() => [corruption]);
    try {
      return this.transact(requests);
    } catch (error) {
      const fault = toFault(explain(error, this.database.file));
      if (isCorruption(error)) this.corruption = fault;
      // A write that does not fit on the disk must not fail the reads and smaller writes beside it.
      return requests.length === 1 ? [[fault]] : requests.flatMap((request) => this.commit([request]));
    }
  }

  private transact(requests: readonly Request[]): Outcome[] {
    const sync = requests.some(([name]) => SYNCED.has(name));
    return this.totals.transact(sync, () => requests.map((request) => this.run(request)));
  }

  private run([name, ...parameters]: Request): Outcome {
    try {
      return [null, (this.operations[name] as (...parameters: unknown[]) => unknown)(...parameters)];
    } catch (error) {
      if (error instanceof RingfenceError) return [toFault(error)];
      throw error;
    }
  }
}
