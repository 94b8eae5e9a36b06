import type { Fault } from "../../protocol/errors.js";
import type { Lease, Schedule } from "../store.js";
import type { Channel, Pending } from "./channel.js";
import { type MessageRow, toMessage } from "./rows.js";

const MIN_READ_AHEAD = 8;
const MAX_READ_AHEAD = 512;

/** The clock may be set while we sleep, and a timer cannot be longer than 24 days. */
const MAX_SLEEP_MS = 60_000;

const NEVER = Number.POSITIVE_INFINITY;

/**
 * The front of one topic's queue, on the main thread. It reads ahead, so that a delivery waits for
 * neither the disk nor the store's thread, and drops what it read as soon as that could be wrong.
 * It hears of a change when the change is requested: any read sent later will see it.
 */
export class Line {
  private ahead: readonly MessageRow[] = [];
  private taken = 0;
  /** What was read ahead holds until this time, and only at this priority or above. */
  private goodUntil = 0;
  private goodFromPriority = 0;
  private changes = 0;
  /** A message is on lease, or a read is under way. */
  private isHeld = false;
  private takers = 0;
  private readonly sleepers = new Set<() => void>();
  private acknowledgement: { ids: number[]; pending: Pending<void>; done: Promise<void> } | undefined;
  private unsettled = 0;
  /** Handled, but the disk would not say so. They must not be read again. */
  private unrecorded: number[] = [];

  /** `idle` is called when the line holds nothing that must be kept. */
  constructor(
    private readonly topic: string,
    private readonly channel: Channel,
    private readonly idle: () => void,
  ) {}

  async take(signal: AbortSignal): Promise<Lease | undefined> {
    this.takers++;
    try {
      while (!signal.aborted && !this.channel.isClosed) {
        if (this.isHeld) {
          await this.sleep(NEVER, signal);
          continue;
        }
        if (this.isNextGood()) return this.lease();
        const { changes } = this;
        const changesAt = await this.read();
        // The first is right as of the read, whatever has changed since, so a take always gets on.
        if (this.ahead.length > 0 && !signal.aborted) return this.lease();
        if (this.changes !== changes) continue;
        if (changesAt === NEVER) break;
        await this.sleep(changesAt, signal);
      }
      return undefined;
    } finally {
      this.takers--;
      this.checkIdle();
    }
  }

  appending({ priority, dueAt }: Schedule): void {
    if (dueAt > Date.now()) this.goodUntil = Math.min(this.goodUntil, dueAt);
    else this.goodFromPriority = Math.max(this.goodFromPriority, priority);
    this.changes++;
    if (!this.isHeld) this.wake();
  }

  invalidate(): void {
    this.goodUntil = 0;
    this.changes++;
    this.wake();
  }

  private isNextGood(): boolean {
    if (this.taken === this.ahead.length) return false;
    const [, priority, , expiresAt] = this.ahead[this.taken];
    return priority >= this.goodFromPriority && Date.now() < Math.min(this.goodUntil, expiresAt || NEVER);
  }

  private async read(): Promise<number> {
    const most = Math.max(MIN_READ_AHEAD, Math.min(4 * this.taken, MAX_READ_AHEAD));
    this.isHeld = true;
    this.ahead = [];
    this.taken = 0;
    try {
      for (;;) {
        this.goodUntil = NEVER;
        this.goodFromPriority = 0;
        const { rows, changesAt } = await this.channel.call("head", this.topic, most);
        // Every earlier acknowledgement has its outcome by now.
        if (this.unrecorded.length === 0) {
          this.ahead = rows;
          this.goodUntil = Math.min(this.goodUntil, changesAt);
          return changesAt;
        }
        await this.channel.call("remove", this.unrecorded);
        this.unrecorded = [];
      }
    } finally {
      this.isHeld = false;
      this.wake();
    }
  }

  private lease(): Lease {
    const row = this.ahead[this.taken++];
    const [id] = row;
    const message = toMessage(row);
    this.isHeld = true;
    const giveBack = async (change?: Promise<void>) => {
      this.isHeld = false;
      this.invalidate();
      this.checkIdle();
      await change;
    };
    return {
      message,
      acknowledge: () => this.acknowledge(id),
      retry: (error: Fault, delayMs) => giveBack(this.channel.call("postpone", id, error, Date.now() + delayMs)),
      bury: (error: Fault) => giveBack(this.channel.call("bury", id, error)),
      release: () => giveBack(),
    };
  }

  private acknowledge(id: number): Promise<void> {
    this.isHeld = false;
    this.wake();
    if (!this.acknowledgement?.pending.isOpen) {
      const ids: number[] = [];
      const pending = this.channel.enqueue("remove", () => [ids], { lazy: true });
      const settled = () => {
        this.unsettled--;
        this.checkIdle();
      };
      const done = pending.outcome.then(settled, (error) => {
        this.unrecorded = this.unrecorded.concat(ids);
        settled();
        throw error;
      });
      this.unsettled++;
      this.acknowledgement = { ids, pending, done };
    }
    this.acknowledgement.ids.push(id);
    return this.acknowledgement.done;
  }

  private checkIdle(): void {
    if (!this.isHeld && this.takers + this.unsettled + this.unrecorded.length === 0) this.idle();
  }

  private sleep(until: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        signal.removeEventListener("abort", wake);
        this.sleepers.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, Math.max(0, Math.min(until - Date.now(), MAX_SLEEP_MS)));
      signal.addEventListener("abort", wake);
      this.sleepers.add(wake);
    });
  }

  private wake(): void {
    if (this.sleepers.size > 0) for (const wake of this.sleepers) wake();
  }
}
