import type { Fault } from "../../protocol/errors.js";
import type { StoredMessage } from "../../store/store.js";
import { Heap } from "./heap.js";
import { idOf, laneSubject, type MessageLabel } from "./messages.js";
import { census, scan } from "./scan.js";
import { type Setback, withSetback } from "./setbacks.js";
import type { Entry, Item } from "./shelf.js";
import type { Works } from "./works.js";

const PRIORITIES = [9, 8, 7, 6, 5, 4, 3, 2, 1, 0];
const ALL = Number.POSITIVE_INFINITY;

export interface Head {
  readonly item: Item<MessageLabel>;
  readonly message: StoredMessage;
}

interface Slot {
  readonly sequence: number;
  readonly priority: number;
  readonly dueAt: number;
}

/**
 * Finds a topic's next message, for the host that has its turn. A stream has only one order, so
 * this keeps an index of the scheduled messages. Each is read afresh, as it may have been purged.
 */
export class Front {
  private readonly delayed = new Heap<Slot>((a, b) => a.dueAt - b.dueAt);
  private readonly due = new Heap<Slot>((a, b) => b.priority - a.priority || a.sequence - b.sequence);
  /** No plain message is at or before this sequence. */
  private plainFloor = 0;
  /** Every scheduled message up to this sequence is in the index. */
  private indexedTo = 0;

  private constructor(
    private readonly topic: string,
    private readonly works: Works,
    private readonly setbacks: Map<number, Entry<Setback>>,
  ) {}

  static async open(topic: string, works: Works): Promise<Front> {
    const front = new Front(topic, works, await works.setbacks.of(topic));
    await Promise.all([front.indexScheduled(), front.indexPlain()]);
    return front;
  }

  /** The message to deliver now; or else when to look again, which is never if nothing is queued. */
  async find(): Promise<Head | number> {
    const { messages, expiry } = this.works;
    for (;;) {
      const [plain] = await Promise.all([this.firstPlain(), this.index()]);
      const wakeAt = this.delayed.top?.dueAt ?? ALL;
      const slot = this.choose(plain);
      if (slot === undefined) return wakeAt < ALL && (await this.hasScheduled()) ? wakeAt : ALL;
      const item = slot.sequence === plain?.sequence ? plain : await messages.shelf.at<MessageLabel>(slot.sequence);
      const setback = this.setbacks.get(slot.priority)?.label;
      const expiresAt = item?.label.expiresAt || ALL;
      if (item === undefined || (setback && setback.id !== idOf(item))) {
        await this.forget(slot);
      } else if (expiresAt <= Date.now()) {
        await expiry.drop(this.topic, [item]);
      } else if (slot.dueAt > Date.now()) {
        return Math.min(slot.dueAt, wakeAt, expiresAt);
      } else {
        const message = await messages.read(item);
        if (message) return { item, message: withSetback(message, this.setbacks) };
        // Its parts went after it did, so it is back only because a server crashed.
        if (await messages.shelf.remove(item.sequence)) this.works.warn(this.topic, remnant(idOf(item)));
      }
    }
  }

  async postpone({ item, message }: Head, error: Fault, dueAt: number): Promise<void> {
    const { id, priority, failures } = message;
    const setback = { id, sequence: item.sequence, priority, failures: failures + 1, error, dueAt };
    this.setbacks.set(priority, await this.works.setbacks.record(this.topic, setback));
  }

  /** The message has left the queue. */
  async forget({ sequence, priority }: Omit<Slot, "dueAt">): Promise<void> {
    if (this.due.top?.sequence === sequence) this.due.pop();
    const setback = this.setbacks.get(priority);
    if (setback?.label.sequence !== sequence) return;
    await this.works.setbacks.clear(setback);
    this.setbacks.delete(priority);
  }

  private choose(plain: Item<MessageLabel> | undefined): Slot | undefined {
    const scheduled = this.due.top;
    for (const priority of PRIORITIES) {
      const setback = this.setbacks.get(priority)?.label;
      if (setback) return setback;
      if (scheduled?.priority === priority && priority > 0) return scheduled;
    }
    if (plain === undefined || (scheduled && scheduled.sequence < plain.sequence)) return scheduled;
    return { sequence: plain.sequence, priority: 0, dueAt: 0 };
  }

  private async firstPlain(): Promise<Item<MessageLabel> | undefined> {
    const item = await this.works.messages.shelf.next<MessageLabel>(laneSubject(this.topic, "plain"), this.plainFloor);
    if (item) this.plainFloor = item.sequence - 1;
    return item;
  }

  private async index(): Promise<void> {
    const seen = this.plainFloor;
    const { shelf } = this.works.messages;
    for await (const entry of scan<MessageLabel>(shelf, laneSubject(this.topic, "scheduled"), this.indexedTo)) {
      this.add(entry);
      this.indexedTo = entry.sequence;
    }
    this.indexedTo = Math.max(this.indexedTo, seen);
    for (const time = Date.now(); this.delayed.top && this.delayed.top.dueAt <= time; this.delayed.pop()) {
      this.due.push(this.delayed.top);
    }
  }

  private async indexScheduled(): Promise<void> {
    for await (const entry of census<MessageLabel>(this.works.messages.shelf, laneSubject(this.topic, "scheduled"))) {
      this.add(entry);
      this.indexedTo = Math.max(this.indexedTo, entry.sequence);
    }
  }

  /** Plain messages need no index, but for those that a read by subject might pass over. */
  private async indexPlain(): Promise<void> {
    const { messages, shelves } = this.works;
    const [holes, first] = await Promise.all([messages.holes(this.topic), this.firstPlain()]);
    if (first && !holes) return;
    const upTo = first && holes ? holes.label.upTo : ALL;
    let count = 0;
    for await (const entry of census<MessageLabel>(messages.shelf, laneSubject(this.topic, "plain"))) {
      if (entry.sequence > upTo) continue;
      this.add(entry);
      count++;
    }
    if (holes && count === 0) await shelves.state.remove(holes.sequence);
  }

  private add({ sequence, label: { priority, dueAt } }: Entry<MessageLabel>): void {
    this.delayed.push({ sequence, priority, dueAt });
  }

  private async hasScheduled(): Promise<boolean> {
    return (await this.works.messages.shelf.measure(laneSubject(this.topic, "scheduled"))).count > 0;
  }
}

function remnant(id: string): string {
  return `message ${id} was dropped, as NATS has only its start; a server that crashes brings back what was just removed`;
}
