import type { Lease } from "../../store/store.js";
import type { Calls } from "./calls.js";
import { Front, type Head } from "./front.js";
import type { Tidings } from "./news.js";
import { Turn } from "./turn.js";
import type { Works } from "./works.js";

/** A turn is kept this long unused, so that a trickle of messages does not pass it round each time. */
const LINGER_MS = 200;
const TICKS_PER_LEASE = 4;

type Wait = { readonly ms: number; readonly until: Tidings };

/** One topic's deliveries on one host. */
export class Line {
  private readonly turn: Turn;
  private readonly tickMs: number;
  private readonly renewal: NodeJS.Timeout;
  private linger: NodeJS.Timeout | undefined;
  /** What it knows holds for as long as its basis does. */
  private front: { readonly view: Front; readonly basis: string } | undefined;
  private takers = 0;
  /** A take is looking, or its lease has yet to end. */
  private isBusy = false;
  private isRenewing = false;
  private isClosed = false;
  private readonly heard = { changed: 0, thinned: 0, free: 0 };
  private readonly sleepers = new Set<(tidings?: Tidings) => void>();

  constructor(
    private readonly topic: string,
    private readonly works: Works,
    private readonly calls: Calls,
    private readonly onIdle: () => void,
  ) {
    this.turn = new Turn(topic, works);
    this.tickMs = works.link.connection.options.leaseMs / TICKS_PER_LEASE;
    this.renewal = setInterval(() => this.renew(), this.tickMs).unref();
  }

  async take(signal: AbortSignal): Promise<Lease | undefined> {
    this.takers++;
    try {
      while (!signal.aborted && !this.isClosed) {
        const outcome = this.isBusy ? { ms: this.tickMs, until: "free" as const } : await this.attempt();
        if (outcome === undefined || "message" in outcome) return outcome;
        if (outcome.ms > 0) await this.sleep(outcome, signal);
      }
      return undefined;
    } finally {
      this.takers--;
      this.rest();
    }
  }

  hear(tidings: Tidings): void {
    this.heard[tidings]++;
    for (const wake of this.sleepers) wake(tidings);
  }

  /** Ends the takes that are waiting. */
  stop(): void {
    this.isClosed = true;
    for (const wake of this.sleepers) wake();
  }

  close(): Promise<void> {
    this.stop();
    clearInterval(this.renewal);
    clearTimeout(this.linger);
    return this.turn.giveUp();
  }

  private async attempt(): Promise<Lease | Wait | undefined> {
    const before = { ...this.heard };
    let outcome: Lease | Wait | undefined;
    this.isBusy = true;
    try {
      outcome = await this.look();
    } finally {
      this.isBusy = outcome !== undefined && "message" in outcome;
    }
    if (outcome === undefined || "message" in outcome || this.heard[outcome.until] === before[outcome.until]) {
      return outcome;
    }
    return { ...outcome, ms: 0 };
  }

  private async look(): Promise<Lease | Wait | undefined> {
    const { topic, turn, works } = this;
    if (!turn.isHeld) {
      if (!(await works.topics.hasBacklog(topic))) return undefined;
      const leftMs = await turn.claim();
      if (leftMs > 0) return { ms: leftMs, until: "free" };
    }
    const { term } = turn;
    const basis = `${term} ${works.link.outages} ${this.heard.thinned}`;
    if (this.front?.basis !== basis) this.front = { view: await Front.open(topic, works), basis };
    const { view } = this.front;
    const head = await view.find();
    if (head === Number.POSITIVE_INFINITY) return undefined;
    if (typeof head === "number") return { ms: head - Date.now(), until: "changed" };
    // This host may have stood still since it asked, and another be far ahead.
    if (!turn.isHeld || turn.term !== term || this.isClosed) return { ms: 0, until: "free" };
    if (!works.handled.find(head.item)) return this.lease(head, view, term);
    await (await this.dismiss(head, view)).refund;
    return { ms: 0, until: "changed" };
  }

  /** Removes a message that was handled, and gives the refund, which the next message need not wait for. */
  private async dismiss(head: Head, view: Front): Promise<{ refund?: Promise<void> }> {
    const { messages, handled } = this.works;
    const record = handled.add(head.item);
    const isOwed = (await messages.shelf.remove(head.item.sequence)) && !record.isRefunded;
    record.isRefunded = true;
    const refund = isOwed ? messages.settle(head.item.label) : undefined;
    await view.forget(placeOf(head));
    return { refund };
  }

  private lease(head: Head, view: Front, term: number): Lease {
    const { item, message } = head;
    const { messages } = this.works;
    let hasEnded = false;
    /** The next message waits for `step`, so none overtakes one whose ending was lost. */
    const end = <Value>(step: () => Promise<Value>, after?: (value: Value) => unknown): Promise<void> => {
      if (hasEnded) return Promise.resolve();
      hasEnded = true;
      return this.calls.track(async () => {
        const value = await step().finally(() => {
          this.isBusy = false;
          this.hear("free");
          this.rest();
        });
        await after?.(value);
      });
    };
    /** A failure is not this host's to record once another has taken the message over. */
    const isStillMine = async () => (this.turn.isHeld || (await this.turn.claim()) === 0) && this.turn.term === term;

    return {
      message,
      acknowledge: () =>
        end(
          () => this.dismiss(head, view),
          ({ refund }) => refund,
        ),
      retry: (error, delayMs) => {
        const dueAt = Date.now() + delayMs;
        return end(async () => (await isStillMine()) && view.postpone(head, error, dueAt));
      },
      bury: (error) =>
        end(async () => {
          if (!(await isStillMine())) return;
          await messages.move(this.topic, item, "dead", { ...message, failures: message.failures + 1, error });
          await view.forget(placeOf(head));
        }),
      release: () => end(async () => {}),
    };
  }

  private sleep({ ms, until }: Wait, signal: AbortSignal): Promise<void> {
    if (signal.aborted || this.isClosed) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", finish);
        this.sleepers.delete(wake);
        resolve();
      };
      const wake = (tidings = until): void => (tidings === until ? finish() : undefined);
      const timer = setTimeout(finish, Math.min(ms, this.tickMs));
      signal.addEventListener("abort", finish);
      this.sleepers.add(wake);
    });
  }

  private async renew(): Promise<void> {
    if (!this.turn.isClaimed || this.isRenewing) return;
    this.isRenewing = true;
    await this.turn.claim().catch(() => {});
    this.isRenewing = false;
  }

  private rest(): void {
    if (this.takers > 0 || this.isBusy || this.isClosed) return;
    clearTimeout(this.linger);
    this.linger = setTimeout(() => this.takers === 0 && !this.isBusy && this.onIdle(), LINGER_MS).unref();
  }
}

function placeOf({ item, message }: Head) {
  return { sequence: item.sequence, priority: message.priority };
}
