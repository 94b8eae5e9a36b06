import type { Bounds, Lease, NewMessage, PageRequest, Queue, State } from "../../store/store.js";
import { Appender } from "./appender.js";
import { browse } from "./browse.js";
import type { Calls } from "./calls.js";
import { Line } from "./line.js";
import { countActs, type Located, type MessageLabel } from "./messages.js";
import type { Tidings } from "./news.js";
import type { Works } from "./works.js";

export class StreamQueue implements Queue {
  readonly appender: Appender;
  private readonly lines = new Map<string, Line>();
  /** Lines that are giving up their turns. A new line for the topic must not share the old one's claim. */
  private readonly closing = new Map<string, Promise<unknown>>();
  private readonly listeners = new Set<(topic: string) => void>();

  constructor(
    private readonly works: Works,
    private readonly calls: Calls,
  ) {
    this.appender = new Appender(works);
  }

  append(message: NewMessage, bounds: Bounds): Promise<string> {
    return this.calls.track(() => this.appender.append(message, bounds));
  }

  async take(topic: string, signal: AbortSignal): Promise<Lease | undefined> {
    while (this.closing.has(topic)) await this.closing.get(topic);
    if (this.calls.isClosed) return undefined;
    return this.calls.track(() => this.lineOf(topic).take(signal));
  }

  watch(listener: (topic: string) => void): Promise<void> {
    return this.calls.track(() => {
      this.listeners.add(listener);
      return this.announceBacklogs();
    });
  }

  topics(pattern: string, page: PageRequest) {
    return this.calls.track(async () => {
      await this.works.expiry.counted();
      return this.works.topics.list(pattern, page);
    });
  }

  browse(topic: string, state: State, page: PageRequest, bodyBytes: number) {
    return this.calls.track(() => browse(this.works, topic, state, page, bodyBytes));
  }

  /** One at a time, so that they join the back of the queue in the order in which they died. */
  revive(topic: string, id?: string): Promise<number> {
    const { messages, news } = this.works;
    return this.calls.track(async () => {
      let count = 0;
      for await (const { sequence } of messages.select(topic, "dead", id)) {
        const item = await messages.shelf.at<MessageLabel>(sequence);
        const message = item && (await messages.read(item));
        if (!item || !message) continue;
        if (await messages.move(topic, item, "queued", { ...message, failures: 0, error: null })) count++;
        news.tell("changed", topic);
      }
      return count;
    });
  }

  purge(topic: string, state: State, id?: string): Promise<number> {
    const { messages, news } = this.works;
    return this.calls.track(async () => {
      const remove = (entry: Located) => (id === undefined ? messages.remove(entry) : messages.pluck(topic, entry));
      const count = await countActs(messages.select(topic, state, id), remove);
      if (count > 0) news.tell("changed", topic);
      return count;
    });
  }

  hear(tidings: Tidings, topic: string): void {
    this.lines.get(topic)?.hear(tidings);
    if (tidings === "changed") for (const listener of this.listeners) listener(topic);
  }

  async announceBacklogs(): Promise<void> {
    if (this.listeners.size === 0) return;
    for (const topic of await this.works.topics.withBacklog()) this.hear("changed", topic);
  }

  /** Lets the calls under way finish, then gives up every turn. */
  async close(): Promise<void> {
    this.listeners.clear();
    for (const line of this.lines.values()) line.stop();
    await this.calls.close();
    for (const [topic, line] of this.lines) this.retire(topic, line);
    await Promise.all(this.closing.values());
  }

  private lineOf(topic: string): Line {
    const line: Line = this.lines.get(topic) ?? new Line(topic, this.works, this.calls, () => this.retire(topic, line));
    this.lines.set(topic, line);
    return line;
  }

  private retire(topic: string, line: Line): void {
    this.lines.delete(topic);
    this.closing.set(
      topic,
      line.close().then(() => this.closing.delete(topic)),
    );
  }
}
