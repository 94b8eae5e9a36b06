import { now } from "../protocol/clock.js";
import type { Post } from "./agent.js";
import type { LogBudget } from "./log-budget.js";

const NOTICE_MS = 1000;

/** What the host has to say in the log about one service. */
export class SeatLog {
  private noticeDue = false;

  constructor(
    private readonly path: string,
    private readonly budget: LogBudget,
    private readonly post: Post,
  ) {}

  /** For what a guest can cause without end, and so counts against its app's budget. */
  warn(text: string, cid: string): void {
    if (this.post.outbox.isMainBehind) this.budget.dropped++;
    else if (this.budget.spend(text.length, now())) this.write(text, cid);
  }

  write(text: string, cid?: string): void {
    this.post.outbox.report({ kind: "log", path: this.path, level: "warn", text, cid });
  }

  /** Says in a moment how many of its app's lines were dropped, if any were. */
  noticeDropped(): void {
    if (this.budget.dropped === 0 || this.noticeDue) return;
    this.noticeDue = true;
    this.post.switchboard.calls.open({ settle: () => this.notice() }, now() + NOTICE_MS);
  }

  private notice(): void {
    const { budget } = this;
    this.noticeDue = false;
    if (budget.dropped > 0 && !this.post.outbox.isMainBehind) {
      this.write(`${budget.dropped} log lines were dropped, as its app logs too fast`);
      budget.dropped = 0;
    }
    this.noticeDropped();
  }
}
