import type { Schedule, State, StoredMessage } from "../../store/store.js";
import { update } from "./contention.js";
import { decodeLetter, encodeLetter, type Letter } from "./encoding.js";
import { type Shelves, token } from "./layout.js";
import { type Bill, type Ledger, unlimited } from "./ledger.js";
import { wasRefused } from "./link.js";
import type { News } from "./news.js";
import type { Extent, Parts } from "./parts.js";
import { census } from "./scan.js";
import type { Entry, Item, Shelf } from "./shelf.js";

/** A topic has a subject for each. `scheduled` holds whatever has a priority, a delay or an expiry. */
export type Lane = "plain" | "scheduled" | "dead";

export const LANES: Readonly<Record<State, readonly Lane[]>> = { queued: ["plain", "scheduled"], dead: ["dead"] };

export interface Facts extends Bill, Schedule {
  /** The end of its id. It tells this message from one with the same sequence in another store, or from before a power cut. */
  readonly tag: string;
  /** The start of its id, if it has moved since it was published. Otherwise that is its sequence. */
  readonly origin?: number;
}

export interface MessageLabel extends Facts, Extent {
  readonly bodyBytes: number;
}

export type Located = Entry<MessageLabel>;

interface Holes {
  readonly upTo: number;
}

function holesOf(topic: string): string {
  return `holes.${token(topic)}`;
}

export function laneSubject(topic: string, lane: Lane | "*"): string {
  return `${token(topic)}.${lane}`;
}

export function idOf({ sequence, label }: Pick<Entry<Facts>, "sequence" | "label">): string {
  return `${label.origin ?? sequence}-${label.tag}`;
}

/** A stored message never changes. It is written, read and removed, and moves by being written again. */
export class Messages {
  readonly shelf: Shelf;
  private readonly state: Shelf;

  constructor(
    shelves: Shelves,
    private readonly parts: Parts,
    private readonly ledger: Ledger,
    private readonly news: News,
  ) {
    this.shelf = shelves.messages;
    this.state = shelves.state;
  }

  /**
   * Does all but the write that makes the message visible, which the function that it gives sends at once.
   * The message has been charged for, and is refunded if it is sure not to have been stored.
   */
  async prepare(topic: string, state: State, facts: Facts, letter: Letter, once?: string) {
    const lane = state === "dead" ? "dead" : facts.priority || facts.dueAt || facts.expiresAt ? "scheduled" : "plain";
    const { label, payload } = await this.parts
      .split({ ...facts, bodyBytes: letter.body.length }, encodeLetter(letter))
      .catch(async (error) => {
        await this.ledger.refund(facts);
        throw error;
      });
    const subject = laneSubject(topic, lane);
    return async (): Promise<Located & { isDuplicate: boolean }> => {
      const written = await this.shelf.put(subject, label, payload, once).catch(async (error) => {
        if (wasRefused(error)) await this.settle(label);
        throw error;
      });
      if (written.isDuplicate) await this.settle(label);
      return { subject, label, ...written };
    };
  }

  /** With its body cut to `bodyBytes`. Resolves to nothing if its parts have been removed. */
  async read(item: Item<MessageLabel>, bodyBytes = item.label.bodyBytes): Promise<StoredMessage | undefined> {
    const { label } = item;
    const content = await this.parts.join(item, label.bytes - label.bodyBytes + bodyBytes);
    if (content === undefined) return undefined;
    const { priority, dueAt, expiresAt } = label;
    const letter = decodeLetter(content);
    return { ...letter, body: letter.body.subarray(0, bodyBytes), id: idOf(item), priority, dueAt, expiresAt };
  }

  /** Resolves to whether it was this call that removed it. */
  async remove({ sequence, label }: Located): Promise<boolean> {
    const wasThere = await this.shelf.remove(sequence);
    if (wasThere) await this.settle(label);
    return wasThere;
  }

  /** As `remove`, for a message that may have others ahead of it. Readers must then take a census. */
  async pluck(topic: string, entry: Located): Promise<boolean> {
    if (entry.subject === laneSubject(topic, "plain")) {
      await update<Holes>(this.state, holesOf(topic), (old) => ({ upTo: Math.max(old?.upTo ?? 0, entry.sequence) }));
    }
    this.news.tell("thinned", topic);
    return this.remove(entry);
  }

  /** Says how far the plain lane has lost messages out of order. */
  holes(topic: string): Promise<Entry<Holes> | undefined> {
    return this.state.last(holesOf(topic));
  }

  /** Frees what a message that is no longer stored was using. Never rejects. */
  async settle(label: MessageLabel): Promise<void> {
    await Promise.all([this.ledger.refund(label), this.parts.drop(label)]);
  }

  /** A fault may leave the message in both places, but never in neither. Resolves to false if it had gone. */
  async move(topic: string, from: Located, state: State, letter: Letter): Promise<boolean> {
    const { payers, cost, priority, tag, origin = from.sequence } = from.label;
    await this.ledger.charge(unlimited(payers), cost);
    const facts = { payers, cost, priority, tag, origin, dueAt: 0, expiresAt: 0 };
    const copy = await (await this.prepare(topic, state, facts, letter))();
    if (await this.remove(from)) return true;
    await this.pluck(topic, copy);
    return false;
  }

  /** A topic's messages in `state`, or the one with `id`. */
  async *select(topic: string, state: State, id?: string): AsyncGenerator<Located> {
    const subjects = LANES[state].map((lane) => laneSubject(topic, lane));
    const origin = id === undefined ? 0 : Number(/^([1-9]\d{0,14})-\w+$/.exec(id)?.[1]);
    if (Number.isNaN(origin)) return;
    const unmoved = origin > 0 ? await this.shelf.at<MessageLabel>(origin) : undefined;
    if (unmoved && subjects.includes(unmoved.subject) && idOf(unmoved) === id) return yield unmoved;
    for (const subject of subjects) {
      for await (const entry of census<MessageLabel>(this.shelf, subject, id !== undefined)) {
        if (id === undefined) yield entry;
        else if (idOf(entry) === id) return yield entry;
      }
    }
  }

  /** A lane's messages, for a reader that will look again. */
  survey(topic: string, lane: Lane): AsyncGenerator<Located> {
    return census(this.shelf, laneSubject(topic, lane), true);
  }
}

const SLICE = 64;

/** Applies `act` to a slice of the entries at a time, and counts those for which it gives true. */
export async function countActs(
  entries: AsyncIterable<Located> | Located[],
  act: (entry: Located) => Promise<boolean>,
) {
  let count = 0;
  const slice: Located[] = [];
  const flush = async (): Promise<void> => {
    count += (await Promise.all(slice.splice(0).map(act))).filter(Boolean).length;
  };
  for await (const entry of entries) if (slice.push(entry) === SLICE) await flush();
  await flush();
  return count;
}
