import { type Fault, toError } from "../../protocol/errors.js";
import type { Bounds, BrowsedMessage, Lease, NewMessage, Page, PageRequest, Queue, State, Topic } from "../store.js";
import type { Channel, Pending } from "./channel.js";
import { Line } from "./line.js";
import type { Selection } from "./messages.js";
import { Run } from "./run.js";

/** A run of this many messages takes about as long to insert as a quick disk takes to sync. */
const WORTH_A_COMMIT = 32;

interface PendingRun {
  readonly run: Run;
  readonly pending: Pending<(number | Fault)[]>;
}

/** The queue, as the main thread sees it. */
export class SqliteQueue implements Queue {
  private readonly lines = new Map<string, Line>();
  private readonly watchers = new Set<(topic: string) => void>();
  /** Each topic's latest run, until it has its outcome. */
  private readonly runs = new Map<string, PendingRun>();

  constructor(private readonly channel: Channel) {}

  append(message: NewMessage, bounds: Bounds): Promise<string> {
    let open = this.runs.get(message.topic);
    if (!open?.pending.isOpen || !open.run.admits(message, bounds)) open = this.beginRun(message, bounds);
    const index = open.run.add(message);
    if (index + 1 === WORTH_A_COMMIT) this.channel.sendEarly();
    return open.pending.outcome.then((outcomes) => {
      const outcome = outcomes[index];
      if (typeof outcome === "number") return String(outcome);
      throw toError(outcome);
    });
  }

  take(topic: string, signal: AbortSignal): Promise<Lease | undefined> {
    let line = this.lines.get(topic);
    if (line === undefined) {
      if (!this.channel.exists) return Promise.resolve(undefined);
      line = new Line(topic, this.channel, () => this.lines.delete(topic));
      this.lines.set(topic, line);
    }
    return line.take(signal);
  }

  async watch(listener: (topic: string) => void): Promise<void> {
    const backlogs = this.channel.exists ? this.channel.call("topicsWithQueued") : [];
    this.watchers.add(listener);
    try {
      for (const topic of await backlogs) listener(topic);
    } catch (error) {
      this.watchers.delete(listener);
      throw error;
    }
  }

  async topics(pattern: string, page: PageRequest): Promise<Page<Topic>> {
    return this.channel.exists ? this.channel.call("topics", pattern, page) : { items: [] };
  }

  async browse(topic: string, state: State, page: PageRequest, bodyBytes: number): Promise<Page<BrowsedMessage>> {
    return this.channel.exists ? this.channel.call("browse", topic, state, page, bodyBytes) : { items: [] };
  }

  async revive(topic: string, id?: string): Promise<number> {
    let selection = await this.select(topic, id);
    let count = 0;
    while (selection !== undefined) {
      const slice = this.channel.call("revive", selection);
      this.lines.get(topic)?.invalidate();
      const ids = await slice;
      if (ids.length === 0) break;
      count += ids.length;
      this.announce(topic);
      // One that dies again meanwhile stays dead.
      selection = { ...selection, fromId: ids[ids.length - 1] + 1 };
    }
    return count;
  }

  async purge(topic: string, state: State, id?: string): Promise<number> {
    const selection = await this.select(topic, id);
    let count = 0;
    while (selection !== undefined) {
      const slice = this.channel.call("purge", selection, state);
      this.lines.get(topic)?.invalidate();
      const purged = await slice;
      if (purged === 0) break;
      count += purged;
    }
    return count;
  }

  /** Ends the takes that are waiting, once the channel is closed. */
  close(): void {
    for (const line of this.lines.values()) line.invalidate();
  }

  private beginRun(message: NewMessage, bounds: Bounds): PendingRun {
    const run = new Run(message, bounds);
    const pending = this.channel.enqueue("append", () => [run.pack()]);
    const open = { run, pending };
    const settled = () => {
      if (this.runs.get(message.topic) === open) this.runs.delete(message.topic);
    };
    pending.outcome.then(() => {
      settled();
      this.announce(message.topic);
    }, settled);
    this.lines.get(message.topic)?.appending(message);
    this.runs.set(message.topic, open);
    return open;
  }

  /** "All" leaves out what is published from now on, so that the job ends. */
  private async select(topic: string, id: string | undefined): Promise<Selection | undefined> {
    if (!this.channel.exists) return undefined;
    if (id === undefined) return { topic, fromId: 0, toId: await this.channel.call("highestId") };
    return /^[1-9]\d{0,14}$/.test(id) ? { topic, fromId: Number(id), toId: Number(id) } : undefined;
  }

  private announce(topic: string): void {
    for (const watcher of this.watchers) watcher(topic);
  }
}
