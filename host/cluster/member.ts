import { now } from "../protocol/clock.js";
import { BEATS_PER_LEASE, type Heartbeat } from "./heartbeat.js";

/** More than a lease's worth, so that heartbeats which were held up never fill it. */
const CLOCK_SAMPLES = BEATS_PER_LEASE + 3;

/** Another host, as its heartbeats show it. */
export class Member {
  readonly id: string;
  readonly name: string;
  readonly leaseMs: number;
  /** Added to a time on its clock, gives that time on ours: late by the quickest recent trip, and never early. */
  clockOffsetMs = 0;
  private heardAt = 0;
  private samples: readonly number[] = [];

  constructor(first: Heartbeat) {
    this.id = first.id;
    this.name = first.name;
    this.leaseMs = first.leaseMs;
    this.hear(first);
  }

  /** It has missed two heartbeats. It gets no work that another could do, and nothing waits for it. */
  get isOverdue(): boolean {
    return now() - this.heardAt > (2 * this.leaseMs) / BEATS_PER_LEASE;
  }

  get hasExpired(): boolean {
    return now() - this.heardAt > this.leaseMs;
  }

  hear({ time }: Heartbeat): void {
    this.heardAt = now();
    this.samples = [...this.samples, this.heardAt - time].slice(-CLOCK_SAMPLES);
    this.clockOffsetMs = Math.min(...this.samples);
  }
}
