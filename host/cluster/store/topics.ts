import { covers } from "../../protocol/path.js";
import { PREVIEW_BYTES, tooManyTopics, topicAllowance } from "../../store/rules.js";
import type { LastMessage, Page, PageRequest, Quota, Topic } from "../../store/store.js";
import { Locks, update } from "./contention.js";
import { decodeLetter, encodeLetter, type Letter } from "./encoding.js";
import { type Shelves, textOf, token } from "./layout.js";
import { LANES, laneSubject } from "./messages.js";
import type { Shelf } from "./shelf.js";

type Preview = Pick<LastMessage, "id" | "bodyBytes">;

/** What is known of a topic beside its messages. Counts are the stream's own, so they cannot drift. */
export class Topics {
  private readonly state: Shelf;
  private readonly messages: Shelf;
  private readonly owners = new Locks();

  constructor({ state, messages }: Shelves) {
    this.state = state;
    this.messages = messages;
  }

  /** How many messages it holds, dead letters included. */
  async depth(topic: string): Promise<number> {
    return (await this.messages.measure(laneSubject(topic, "*"))).count;
  }

  async hasBacklog(topic: string): Promise<boolean> {
    const counts = await this.messages.counts(laneSubject(topic, "*"));
    return LANES.queued.some((lane) => counts.has(laneSubject(topic, lane)));
  }

  async exists(topic: string): Promise<boolean> {
    return (await this.state.last(`last.${token(topic)}`)) !== undefined;
  }

  /** Counts a new topic against its owner's allowance, in place of an empty one if need be. */
  begin(topic: string, quota: Quota): Promise<void> {
    const prefix = `began.${token(quota.owner)}.`;
    return this.owners.hold(quota.owner, async () => {
      const begun = await this.state.counts(`${prefix}*`);
      if (begun.has(prefix + token(topic))) return;
      if (begun.size >= topicAllowance(quota)) {
        const inUse = new Set([...(await this.messages.counts("*.*")).keys()].map((subject) => subject.split(".")[0]));
        const empty = [...begun.keys()].map((subject) => subject.slice(prefix.length)).find((name) => !inUse.has(name));
        if (empty === undefined) throw tooManyTopics(quota);
        for (const kind of ["last.", "expired.", "holes.", prefix]) await this.forget(kind + empty);
      }
      await this.state.put(prefix + token(topic), {});
    });
  }

  async noteLast(topic: string, id: string, letter: Letter): Promise<void> {
    const label: Preview = { id, bodyBytes: letter.body.length };
    const body = letter.body.subarray(0, PREVIEW_BYTES);
    const content = encodeLetter({ ...letter, error: null, headers: new Uint8Array(0), body });
    await this.state.put(`last.${token(topic)}`, label, content.subarray(0, this.state.room(label)));
  }

  noteExpired(topic: string, count: number): Promise<void> {
    return update<{ count: number }>(this.state, `expired.${token(topic)}`, (old) => ({
      count: (old?.count ?? 0) + count,
    }));
  }

  /** The topics that have queued messages. */
  async withBacklog(): Promise<Set<string>> {
    const lanes = [...(await this.messages.counts("*.*")).keys()].map((subject) => subject.split("."));
    return new Set(lanes.filter(([, lane]) => lane !== "dead").map(([name]) => textOf(name)));
  }

  async list(pattern: string, { after = "", limit }: PageRequest): Promise<Page<Topic>> {
    const filter = pattern.endsWith("/**") ? "*" : token(pattern);
    const [counts, known] = await Promise.all([
      this.messages.counts(`${filter}.*`),
      this.state.counts(`last.${filter}`),
    ]);
    const tokens = new Set([...counts.keys()].map((subject) => subject.split(".")[0]));
    for (const subject of known.keys()) tokens.add(subject.split(".")[1]);
    const names = [...tokens].map(textOf).filter((name) => name > after && covers(pattern, name));
    const page = names.sort().slice(0, limit);
    const items = await Promise.all(page.map((topic) => this.describe(topic, counts)));
    return names.length > limit ? { items, next: page.at(-1) } : { items };
  }

  private async describe(topic: string, counts: ReadonlyMap<string, number>): Promise<Topic> {
    const name = token(topic);
    const [preview, expired] = await Promise.all([
      this.state.last<Preview>(`last.${name}`),
      this.state.last<{ count: number }>(`expired.${name}`),
    ]);
    const [plain, scheduled, dead] = ["plain", "scheduled", "dead"].map((lane) => counts.get(`${name}.${lane}`) ?? 0);
    const last = preview ? { ...decodeLetter(preview.payload), ...preview.label } : null;
    return { topic, queued: plain + scheduled, dead, expired: expired?.label.count ?? 0, last };
  }

  private async forget(subject: string): Promise<void> {
    const found = await this.state.last(subject);
    if (found) await this.state.remove(found.sequence);
  }
}
