import { randomBytes } from "node:crypto";
import type { Keys, Store } from "../../store/store.js";
import type { Connection } from "../connection.js";
import { Calls } from "./calls.js";
import { Expiry } from "./expiry.js";
import { Handled } from "./handled.js";
import { StreamKeys } from "./keys.js";
import { openShelves, type Shelves } from "./layout.js";
import { Ledger } from "./ledger.js";
import { Link } from "./link.js";
import { Messages } from "./messages.js";
import { News } from "./news.js";
import { Parts } from "./parts.js";
import { StreamQueue } from "./queue.js";
import { Receipts } from "./receipts.js";
import { Setbacks } from "./setbacks.js";
import { Topics } from "./topics.js";
import { Upkeep } from "./upkeep.js";
import type { Warn, Works } from "./works.js";

type ClusterKeys = Keys & Pick<StreamKeys, "create">;

/** One host's way into the store that its cluster shares. Closing it leaves the connection open. */
export class JetStreamStore implements Store {
  readonly queue: StreamQueue;
  readonly keys: ClusterKeys;
  readonly works: Works;
  private readonly calls = new Calls();
  private readonly upkeep: Upkeep;
  private closed: Promise<void> | undefined;

  private constructor(link: Link, shelves: Shelves, warn: Warn) {
    const id = randomBytes(8).toString("hex");
    const ledger = new Ledger(shelves.state);
    const parts = new Parts(shelves.parts);
    const news = new News(link.connection, id, (tidings, topic) => this.queue.hear(tidings, topic));
    const keys = new StreamKeys(shelves.keys, parts, ledger);
    const messages = new Messages(shelves, parts, ledger, news);
    const topics = new Topics(shelves);
    this.works = {
      id,
      link,
      shelves,
      ledger,
      parts,
      messages,
      topics,
      handled: new Handled(),
      receipts: new Receipts(shelves.receipts),
      setbacks: new Setbacks(shelves.state),
      expiry: new Expiry(shelves.state, messages, topics, news),
      news,
      warn,
    };
    this.queue = new StreamQueue(this.works, this.calls);
    this.keys = tracked(keys, this.calls);
    this.upkeep = new Upkeep(this.works, this.queue, keys);
  }

  /** Makes the streams that are missing. Rejects if one is in another format, or JetStream is off. */
  static async open(connection: Connection, warn: Warn = () => {}): Promise<JetStreamStore> {
    const link = await Link.open(connection);
    try {
      return new JetStreamStore(link, await openShelves(link), warn);
    } catch (error) {
      link.close();
      throw error;
    }
  }

  usage(owner: string): Promise<number> {
    return this.calls.track(async () => (await this.works.ledger.account(owner)).bytes);
  }

  close(): Promise<void> {
    this.closed ??= Promise.all([this.queue.close(), this.upkeep.close()]).then(() => {
      this.works.news.close();
      this.works.link.close();
    });
    return this.closed;
  }
}

function tracked(keys: ClusterKeys, calls: Calls): ClusterKeys {
  return {
    create: (...request) => calls.track(() => keys.create(...request)),
    get: (...request) => calls.track(() => keys.get(...request)),
    set: (...request) => calls.track(() => keys.set(...request)),
    delete: (...request) => calls.track(() => keys.delete(...request)),
    increment: (...request) => calls.track(() => keys.increment(...request)),
    list: (...request) => calls.track(() => keys.list(...request)),
  };
}
