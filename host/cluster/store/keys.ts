import { RingfenceError } from "../../protocol/errors.js";
import { quote } from "../../protocol/text.js";
import { addToCounter, keyCost } from "../../store/rules.js";
import type { Keys, Page, PageRequest, Quotas } from "../../store/store.js";
import { CONFLICT, Locks, untilSettled } from "./contention.js";
import { textOf, token } from "./layout.js";
import type { Bill, Ledger } from "./ledger.js";
import { wasRefused } from "./link.js";
import type { Extent, Parts } from "./parts.js";
import { scan } from "./scan.js";
import type { Item, Shelf } from "./shelf.js";
import { Shortlist } from "./shortlist.js";

/** A server that crashes forgets its latest removals. By this age, the value under a mark cannot come back. */
export const MARK_MS = 300_000;
const MAX_MARKS = 50_000;

/** A deletion is a write too, since only a write can be made on a condition. */
export interface KeyLabel extends Bill, Extent {
  readonly deletedAt?: number;
}

/** Each key is a subject. One host's calls on one key take effect in the order made. */
export class StreamKeys implements Keys {
  private readonly locks = new Locks();
  /** When this host made each mark of deletion that it has yet to remove, by sequence. */
  private readonly marks = new Map<number, number>();

  constructor(
    private readonly shelf: Shelf,
    private readonly parts: Parts,
    private readonly ledger: Ledger,
  ) {}

  get(space: string, key: string): Promise<Uint8Array | undefined> {
    return this.withKey(space, key, async (old) => (isLive(old) ? this.valueOf(space, key, old) : undefined));
  }

  set(space: string, key: string, value: Uint8Array, quotas: Quotas): Promise<void> {
    return this.withKey(space, key, (old) => this.replace(space, key, old, value, quotas));
  }

  /** Sets a key that is not there. Otherwise resolves to the value that is. */
  create(space: string, key: string, value: Uint8Array, quotas: Quotas): Promise<Uint8Array | undefined> {
    return this.withKey(space, key, (old) =>
      isLive(old) ? this.valueOf(space, key, old) : this.replace(space, key, old, value, quotas),
    );
  }

  delete(space: string, key: string): Promise<boolean> {
    return this.withKey(space, key, async (old) => {
      if (!isLive(old)) return false;
      const label: KeyLabel = { payers: [], cost: 0, bytes: 0, deletedAt: Date.now() };
      const sequence = await this.shelf.swap(old.subject, old.sequence, label);
      if (sequence === 0) return CONFLICT;
      await Promise.all([this.ledger.refund(old.label), this.parts.drop(old.label)]);
      this.marks.set(sequence, Date.now());
      if (this.marks.size > MAX_MARKS) await this.tidy().catch(() => {});
      return true;
    });
  }

  increment(space: string, key: string, by: bigint, quotas: Quotas): Promise<bigint> {
    return this.withKey(space, key, async (old) => {
      const value = isLive(old) ? await this.valueOf(space, key, old, 32) : undefined;
      if (value === CONFLICT) return CONFLICT;
      const sum = addToCounter(key, value, by);
      return (await this.replace(space, key, old, Buffer.from(String(sum)), quotas)) ?? sum;
    });
  }

  /** A stream has no index by name, so each page reads the labels of the whole space. */
  async list(space: string, prefix: string, { after = "", limit }: PageRequest): Promise<Page<string>> {
    const start = Buffer.from(after);
    const first = new Shortlist<Buffer>(limit + 1, Buffer.compare);
    for await (const { subject, label } of scan<KeyLabel>(this.shelf, `${token(space)}.*`)) {
      const key = textOf(subject.split(".")[1]);
      if (label.deletedAt === undefined && key.startsWith(prefix) && start.compare(Buffer.from(key)) < 0) {
        first.offer(Buffer.from(key));
      }
    }
    const items = first.items.slice(0, limit).map(String);
    return first.items.length > limit ? { items, next: items.at(-1) } : { items };
  }

  /** Removes the marks of deletion that have served their time, or are too many. */
  async tidy(): Promise<void> {
    for (const [sequence, madeAt] of this.marks) {
      if (this.marks.size <= MAX_MARKS && Date.now() - madeAt < MARK_MS) return;
      this.marks.delete(sequence);
      await this.shelf.remove(sequence);
    }
  }

  private withKey<Value>(
    space: string,
    key: string,
    attempt: (old: Item<KeyLabel> | undefined) => Promise<Value | typeof CONFLICT>,
  ): Promise<Value> {
    const subject = subjectOf(space, key);
    return this.locks.hold(subject, () => untilSettled(async () => attempt(await this.shelf.last(subject))));
  }

  private async valueOf(space: string, key: string, item: Item<KeyLabel>, wantedBytes?: number) {
    const value = await this.parts.join(item, wantedBytes);
    if (value !== undefined) return value;
    if ((await this.shelf.last(item.subject))?.sequence !== item.sequence) return CONFLICT;
    throw new RingfenceError("failed", `NATS has lost part of the key ${quote(key)} of ${space}; set or delete it`);
  }

  private async replace(
    space: string,
    key: string,
    old: Item<KeyLabel> | undefined,
    value: Uint8Array,
    quotas: Quotas,
  ): Promise<undefined | typeof CONFLICT> {
    const bill: Bill = { payers: quotas.map(({ owner }) => owner), cost: keyCost(space, key, value.length) };
    const undoCharge = await this.ledger.charge(quotas, bill.cost, old?.label);
    const { label, payload } = await this.parts.split(bill, value).catch(async (error) => {
      await undoCharge();
      throw error;
    });
    const undo = () => Promise.all([undoCharge(), this.parts.drop(label)]);
    const sequence = await this.shelf
      .swap(subjectOf(space, key), old?.sequence ?? 0, label, payload)
      .catch(async (error) => {
        if (wasRefused(error)) await undo();
        throw error;
      });
    if (sequence === 0) return undo().then(() => CONFLICT);
    if (old) await Promise.all([this.ledger.refund(old.label, bill), this.parts.drop(old.label)]);
    return undefined;
  }
}

function subjectOf(space: string, key: string): string {
  return `${token(space)}.${token(key)}`;
}

function isLive(item: Item<KeyLabel> | undefined): item is Item<KeyLabel> {
  return item !== undefined && item.label.deletedAt === undefined;
}
