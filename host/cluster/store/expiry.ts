import { update } from "./contention.js";
import { textOf, token } from "./layout.js";
import { countActs, type Located, type Messages } from "./messages.js";
import type { News } from "./news.js";
import { scan } from "./scan.js";
import type { Entry, Shelf } from "./shelf.js";
import type { Topics } from "./topics.js";

/** How long a sweep is left to the host that began it. */
const CLAIM_MS = 60_000;
/** A topic rests for this many times as long as its sweep took. */
const REST_FACTOR = 20;
const MAX_TIMER_MS = 3_600_000;

interface Alarm {
  readonly at: number;
}

/** Drops messages at their expiry, even in topics that nobody takes from. Each such topic has an alarm. */
export class Expiry {
  private timer: NodeJS.Timeout | undefined;
  private wakesAt = Number.POSITIVE_INFINITY;
  private isClosed = false;
  private sweeping: Promise<void> | undefined;
  private readonly drops = new Set<Promise<unknown>>();

  constructor(
    private readonly state: Shelf,
    private readonly messages: Messages,
    private readonly topics: Topics,
    private readonly news: News,
  ) {}

  /** Always writes, so that a sweep that is under way cannot put the alarm off. */
  async expect(topic: string, time: number): Promise<void> {
    await update<Alarm>(this.state, `expiry.${token(topic)}`, (old) => ({ at: Math.min(old?.at ?? time, time) }));
    this.wakeAt(time);
  }

  /** Removes and counts those that are still there. */
  async drop(topic: string, entries: Located[]): Promise<void> {
    const gone: Located[] = [];
    const work = countActs(
      entries,
      async (entry) => (await this.messages.shelf.remove(entry.sequence)) && gone.push(entry) > 0,
    )
      .then((count) => (count > 0 ? this.topics.noteExpired(topic, count) : undefined))
      .finally(() => Promise.all(gone.map(({ label }) => this.messages.settle(label))));
    this.drops.add(work);
    await work.finally(() => this.drops.delete(work));
  }

  /** Resolves once what this host is dropping has been counted. */
  async counted(): Promise<void> {
    await Promise.allSettled(this.drops);
  }

  /** Never rejects: an alarm that was not dealt with rings again. */
  sweep(): Promise<void> {
    this.sweeping ??= this.answerAlarms()
      .catch(() => {})
      .finally(() => {
        this.sweeping = undefined;
      });
    return this.sweeping;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearTimeout(this.timer);
    await this.sweeping;
  }

  private wakeAt(time: number): void {
    if (time >= this.wakesAt || this.isClosed) return;
    clearTimeout(this.timer);
    this.wakesAt = time;
    const ring = async (): Promise<void> => {
      this.wakesAt = Number.POSITIVE_INFINITY;
      await this.sweeping;
      await this.sweep();
    };
    this.timer = setTimeout(ring, Math.max(0, Math.min(time - Date.now(), MAX_TIMER_MS))).unref();
  }

  private async answerAlarms(): Promise<void> {
    const due = new Map<string, Entry<Alarm>>();
    for await (const alarm of this.isClosed ? [] : scan<Alarm>(this.state, "expiry.*")) {
      if (alarm.label.at <= Date.now()) due.set(alarm.subject, alarm);
      else this.wakeAt(alarm.label.at);
    }
    for (const alarm of due.values()) if (!this.isClosed) await this.answer(alarm);
  }

  private async answer({ subject, sequence }: Entry<Alarm>): Promise<void> {
    const start = Date.now();
    const claim = await this.state.swap(subject, sequence, { at: start + CLAIM_MS });
    if (claim === 0) return;
    const topic = textOf(subject.split(".")[1]);
    const expired: Located[] = [];
    let earliest = Number.POSITIVE_INFINITY;
    for await (const entry of this.messages.survey(topic, "scheduled")) {
      const { expiresAt } = entry.label;
      if (this.isClosed) return;
      if (expiresAt > start) earliest = Math.min(earliest, expiresAt);
      else if (expiresAt > 0 && expired.push(entry) === 1000) await this.drop(topic, expired.splice(0));
    }
    await this.drop(topic, expired);
    this.news.tell("thinned", topic);
    if (earliest === Number.POSITIVE_INFINITY) return void (await this.state.remove(claim));
    const at = Math.max(earliest, Date.now() + REST_FACTOR * (Date.now() - start));
    if (await this.state.swap(subject, claim, { at })) this.wakeAt(at);
    else await this.expect(topic, at);
  }
}
