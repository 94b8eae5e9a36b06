import { setTimeout as sleep } from "node:timers/promises";
import type { Broker } from "../../broker/broker.js";
import { formatCid } from "../../protocol/cid.js";
import { type Answer, Envelope } from "../../protocol/envelope.js";
import { type ErrorCode, type Fault, toFault } from "../../protocol/errors.js";
import { LogLimit } from "../../protocol/log-limit.js";
import { quote, shorten } from "../../protocol/text.js";
import type { Lease, Queue, StoredMessage } from "../../store/store.js";
import { deliveryHeaders } from "./headers.js";
import { backoffMs, type Policies } from "./policy.js";

/** The target never got to the message, so it uses no attempt. */
const TURNED_AWAY: readonly ErrorCode[] = ["busy", "stopped", "rejected"];

/** The fault is the message's own. Retrying would only hold up the topic for hours. */
const HOPELESS: readonly ErrorCode[] = ["invalid", "unknown-command", "too-large"];

const MAX_PAUSE_MS = 2000;
const MAX_ERROR_LENGTH = 1000;
const COMPLAINT_EVERY_MS = 60_000;

/** What all couriers share. */
export interface Depot {
  readonly broker: Broker;
  readonly queue: Queue;
  readonly policies: Policies;
  /** Has no rights. A message shows its publisher's path, but lends nobody the publisher's authority. */
  readonly senderId: number;
}

/** Delivers one topic's messages, one at a time. */
export class Courier {
  /** The topic may have gained messages since it was last found empty. */
  private hasNews = true;
  private stop = new AbortController();
  private pauses = 0;
  /** A backlog can fail thousands of times a second. Each dead letter keeps its own error. */
  private readonly failureLogs = { warn: new LogLimit(1), error: new LogLimit(1) };
  private readonly complaints = new LogLimit(1, COMPLAINT_EVERY_MS);
  private lastEnding: Promise<void> | undefined;

  constructor(
    private readonly topic: string,
    private readonly depot: Depot,
  ) {}

  /** Goes on until the topic is empty or `halt` is called, then calls `done` at once. Never rejects. */
  async run(done: () => void): Promise<void> {
    while (this.hasNews) {
      this.hasNews = false;
      try {
        await this.drain();
      } catch (error) {
        if (this.stop.signal.aborted) continue;
        this.complain(error);
        this.hasNews = true;
        await this.pause();
      }
    }
    done();
  }

  notify(): void {
    this.hasNews = true;
    if (this.stop.signal.aborted) this.stop = new AbortController();
  }

  /** The delivery under way still ends as it would have. */
  halt(): void {
    this.hasNews = false;
    this.stop.abort();
  }

  private async drain(): Promise<void> {
    for (const { signal } = this.stop; !signal.aborted; ) {
      const lease = await this.depot.queue.take(this.topic, signal);
      if (lease === undefined) return;
      if (signal.aborted) return lease.release();
      const { error } = await this.send(lease.message);
      if (error === null) {
        this.pauses = 0;
        this.acknowledge(lease);
      } else if (TURNED_AWAY.includes(error.code) || (error.code === "not-found" && signal.aborted)) {
        await lease.release();
        await this.pause();
      } else {
        await this.fail(lease, { code: error.code, message: shorten(error.message, MAX_ERROR_LENGTH) });
        this.pauses = 0;
      }
    }
  }

  private send(message: StoredMessage): Promise<Answer> {
    const envelope = new Envelope(this.topic, message.command, message.body, deliveryHeaders(message));
    envelope.stamp(this.depot.senderId, message.sender, message);
    return new Promise((settle) => this.depot.broker.post.call(envelope, { settle }));
  }

  /** Not awaited, so that the next delivery does not wait for the disk. A store may give many the same promise. */
  private acknowledge(lease: Lease): void {
    const ending = lease.acknowledge();
    if (ending !== this.lastEnding) ending.catch((error) => this.complain(error));
    this.lastEnding = ending;
  }

  private fail(lease: Lease, error: Fault): Promise<void> {
    const { message } = lease;
    const policy = this.depot.policies.of(this.topic);
    const attempt = message.failures + 1;
    const what = `message ${message.id} (${quote(message.command)} from ${message.sender})`;
    const why = `${error.code}: ${error.message}`;
    if (attempt >= policy.attempts || HOPELESS.includes(error.code)) {
      this.log("error", `${what} is a dead letter after attempt ${attempt}: ${why}`, message);
      return lease.bury(error);
    }
    const delayMs = backoffMs(policy, attempt);
    this.log("warn", `${what} failed attempt ${attempt} of ${policy.attempts}; next in ${delayMs} ms: ${why}`, message);
    return lease.retry(error, delayMs);
  }

  private async pause(): Promise<void> {
    const { signal } = this.stop;
    await sleep(Math.min(5 * 2 ** this.pauses++, MAX_PAUSE_MS), undefined, { signal }).catch(() => {});
  }

  private complain(error: unknown): void {
    if (!this.complaints.take()) return;
    this.depot.broker.logs.write("error", this.topic, `durable delivery is held up: ${toFault(error).message}`);
  }

  private log(level: "warn" | "error", text: string, message: StoredMessage): void {
    if (this.failureLogs[level].take()) this.depot.broker.logs.write(level, this.topic, text, formatCid(message));
  }
}
