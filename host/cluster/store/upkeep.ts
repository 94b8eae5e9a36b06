import { now } from "../../protocol/clock.js";
import { audit } from "./audit.js";
import type { StreamKeys } from "./keys.js";
import type { StreamQueue } from "./queue.js";
import type { Works } from "./works.js";

/** A host rests for this many times as long as its last audit took. */
const REST_FACTOR = 10;
const ROUTINE_AUDIT_MS = 24 * 3_600_000;

/** What a host does unasked, once a lease: look for backlogs whose news was lost, for expiries, and for leaks. */
export class Upkeep {
  private readonly timer: NodeJS.Timeout;
  private readonly unwatch: () => void;
  private readonly stop = new AbortController();
  private readonly running = new Map<string, Promise<void>>();
  private restsUntil = 0;
  private routineAt = now() + Math.random() * ROUTINE_AUDIT_MS;

  constructor(
    private readonly works: Works,
    private readonly queue: StreamQueue,
    private readonly keys: StreamKeys,
  ) {
    const { connection } = works.link;
    this.timer = setInterval(() => this.tick(), connection.options.leaseMs).unref();
    this.unwatch = connection.watch((isUp) => isUp && this.tick());
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    this.unwatch();
    this.stop.abort();
    await this.works.expiry.close();
  }

  private tick(): void {
    const { expiry, ledger } = this.works;
    void expiry.sweep();
    this.start("backlogs", () => this.queue.announceBacklogs());
    this.start("marks", () => this.keys.tidy());
    if (now() >= this.restsUntil && (ledger.refused.size > 0 || now() >= this.routineAt)) {
      this.start("audit", () => this.audit());
    }
  }

  /** What fails is tried again at a later tick. */
  private start(name: string, work: () => Promise<void>): void {
    if (this.running.has(name)) return;
    const finish = (): void => void this.running.delete(name);
    this.running.set(name, work().then(finish, finish));
  }

  private async audit(): Promise<void> {
    const { ledger, link } = this.works;
    const [owners, start] = [[...ledger.refused], now()];
    ledger.refused.clear();
    await audit(this.works, owners, this.stop.signal).catch((error) => {
      for (const owner of owners) ledger.refused.add(owner);
      throw error;
    });
    this.restsUntil = now() + REST_FACTOR * (now() - start - link.connection.options.leaseMs);
    this.routineAt = now() + ROUTINE_AUDIT_MS;
  }
}
