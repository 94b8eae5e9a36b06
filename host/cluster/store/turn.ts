import { now } from "../../protocol/clock.js";
import { Locks } from "./contention.js";
import { token } from "./layout.js";
import type { Works } from "./works.js";

/** The holder stops trusting its turn this far into the time that the others allow it. */
const TRUSTED_SHARE = 0.8;

interface Claim {
  readonly holder: string | null;
  readonly leaseMs: number;
}

/**
 * The right to deliver a topic, which one host has at a time. It is taken and renewed by
 * compare-and-set. Another host takes it over on seeing the same claim stand for a whole lease,
 * timed by its own clock, so hosts need not agree on the time.
 */
export class Turn {
  /** Rises whenever somebody else may have had the turn since this host last did. */
  term = 0;
  private readonly subject: string;
  private readonly leaseMs: number;
  private readonly locks = new Locks();
  private trustedUntil = 0;
  /** Of this host's latest claim, or 0. */
  private sequence = 0;
  private rival = { sequence: 0, seenAt: 0 };

  constructor(
    private readonly topic: string,
    private readonly works: Works,
  ) {
    this.subject = `turn.${token(topic)}`;
    this.leaseMs = works.link.connection.options.leaseMs;
  }

  get isHeld(): boolean {
    return now() < this.trustedUntil;
  }

  /** Whether this host has claimed the turn, and has not seen it go. */
  get isClaimed(): boolean {
    return this.sequence > 0;
  }

  /** Takes or renews the turn. Resolves to 0 if it is now held, or else to how long its holder has left. */
  claim(): Promise<number> {
    return this.locks.hold("", async () => {
      const { id, shelves } = this.works;
      const found = await shelves.state.last<Claim>(this.subject);
      const { holder = null, leaseMs = 0 } = found?.label ?? {};
      if (holder !== id) this.lose();
      if (found && holder !== null && holder !== id) {
        if (found.sequence !== this.rival.sequence) this.rival = { sequence: found.sequence, seenAt: now() };
        const leftMs = this.rival.seenAt + leaseMs - now();
        if (leftMs > 0) return leftMs;
      }
      const sentAt = now();
      const claim: Claim = { holder: id, leaseMs: this.leaseMs };
      this.sequence = await shelves.state.swap(this.subject, found?.sequence ?? 0, claim);
      if (this.sequence === 0) this.lose();
      else this.trustedUntil = sentAt + TRUSTED_SHARE * this.leaseMs;
      return this.sequence === 0 ? 1 : 0;
    });
  }

  /** Never rejects: a turn that could not be given up runs out. */
  async giveUp(): Promise<void> {
    const work = async (): Promise<void> => {
      const { sequence } = this;
      const { shelves, news } = this.works;
      if (sequence === 0) return;
      this.lose();
      const freed = await shelves.state.swap(this.subject, sequence, { holder: null, leaseMs: 0 });
      if (freed === 0) return;
      await shelves.state.remove(freed);
      news.tell("free", this.topic);
    };
    await this.locks.hold("", work).catch(() => {});
  }

  private lose(): void {
    this.term++;
    this.sequence = 0;
    this.trustedUntil = 0;
  }
}
