import { now } from "../protocol/clock.js";
import { BEATS_PER_LEASE } from "./heartbeat.js";

/**
 * Whether this host can be sure that the others have not given it up. It hears its own heartbeats
 * through NATS as they do, and stops being sure one heartbeat before they would.
 */
export class OwnLease {
  private readonly beatMs: number;
  private from = 0;
  private until: number | null = null;

  constructor(private readonly leaseMs: number) {
    this.beatMs = leaseMs / BEATS_PER_LEASE;
  }

  get isHeld(): boolean {
    const time = now();
    return time >= this.from && time < (this.until ?? 0);
  }

  /** A heartbeat sent at `sentAt` has come back. */
  renew(sentAt: number): void {
    const time = now();
    // After a lapse it must first hear who has taken over, and be heard by them.
    if (this.until !== null && time >= this.until) this.from = time + 2 * this.beatMs;
    this.until = Math.max(this.until ?? 0, Math.min(sentAt, time) + this.leaseMs - this.beatMs);
  }
}
