import { randomUUID } from "node:crypto";
import { now } from "../../protocol/clock.js";
import { messageCost, topicFull } from "../../store/rules.js";
import { digestOf } from "../../store/sqlite/receipts.js";
import type { Bounds, NewMessage, State } from "../../store/store.js";
import { Batches, type Job } from "./contention.js";
import type { Letter } from "./encoding.js";
import { founderOf } from "./ledger.js";
import { type Facts, idOf } from "./messages.js";
import type { Works } from "./works.js";

/** For this long, a host trusts its own count of a topic that is short of its depth. */
const COUNT_MS = 1000;
/** What one topic may have on its way to the server at once, short of the last message. */
const WINDOW_BYTES = 4 * 1024 * 1024;

export interface Deposit {
  readonly message: NewMessage & Letter;
  readonly bounds: Bounds;
  readonly state: State;
  /** Of two deposits with the same one, close in time, only the first is stored. */
  readonly digest?: string;
}

type Pending = Job<Deposit, string>;

/** Writes each topic's new messages in batches, so that checks and charges are shared and order is kept. */
export class Appender {
  private readonly batches = new Batches<Deposit, string>((topic, jobs) => this.write(topic, jobs));
  private readonly underWay = new Map<string, Promise<string>>();
  private readonly depths = new Map<string, number>();
  private countedAt = now();

  constructor(private readonly works: Works) {}

  append(fresh: NewMessage, bounds: Bounds): Promise<string> {
    const { sender, topic, idempotencyKey } = fresh;
    const deposit: Deposit = { message: { ...fresh, failures: 0, error: null }, bounds, state: "queued" };
    if (idempotencyKey === undefined) return this.deposit(deposit);
    const digest = Buffer.from(digestOf(sender, topic, idempotencyKey)).toString("hex");
    const twin = this.underWay.get(digest);
    if (twin) return twin.catch(() => this.append(fresh, bounds));
    const id = this.deposit({ ...deposit, digest }).finally(() => this.underWay.delete(digest));
    this.underWay.set(digest, id);
    return id;
  }

  deposit(deposit: Deposit): Promise<string> {
    return this.batches.add(deposit.message.topic, deposit);
  }

  private async write(topic: string, jobs: Pending[]): Promise<void> {
    const { ledger, messages, news } = this.works;
    const fresh = await sift(jobs, (job) => this.isFresh(job));
    const placed = await this.place(topic, fresh);
    const paid = await sift(placed, async ({ request: { message, bounds } }) => {
      await ledger.charge(bounds.quotas, messageCost(message));
      return true;
    });
    const admitted = await this.fit(topic, paid);
    const ids = new Map<Pending, string>();
    const writes: Promise<unknown>[] = [];
    let windowBytes = 0;
    for (const job of admitted) {
      const { message, state, digest } = job.request;
      const send = await messages.prepare(topic, state, this.factsOf(job), message, digest).catch(job.reject);
      if (send) writes.push(send().then((written) => ids.set(job, idOf(written)), job.reject));
      windowBytes += message.body.length + message.headers.length;
      if (windowBytes < WINDOW_BYTES) continue;
      await Promise.all(writes);
      windowBytes = 0;
    }
    await Promise.all(writes);
    if (ids.size === 0) return;
    news.tell("changed", topic);
    await this.record(topic, [...ids]);
    for (const [job, id] of ids) job.resolve(id);
  }

  private async isFresh({ request: { digest, bounds }, resolve }: Pending): Promise<boolean> {
    const id = digest && (await this.works.receipts.find(digest, bounds.quotas));
    if (id) resolve(id);
    return !id;
  }

  /** A new topic is begun by the first sender that has room for one. */
  private async place(topic: string, jobs: Pending[]): Promise<Pending[]> {
    const { topics } = this.works;
    if (jobs.length === 0 || this.depths.has(topic) || (await topics.exists(topic))) return jobs;
    const refusals = new Map<string, unknown>();
    for (const [index, { request, reject }] of jobs.entries()) {
      const quota = founderOf(request.bounds.quotas);
      if (!refusals.has(quota.owner))
        await topics.begin(topic, quota).catch((error) => refusals.set(quota.owner, error));
      if (!refusals.has(quota.owner)) return jobs.slice(index);
      reject(refusals.get(quota.owner));
    }
    return [];
  }

  /** Refuses and refunds those that would take the topic past its depth. */
  private async fit(topic: string, jobs: Pending[]): Promise<Pending[]> {
    const { topics, ledger } = this.works;
    if (jobs.length === 0) return jobs;
    if (now() - this.countedAt > COUNT_MS) {
      this.depths.clear();
      this.countedAt = now();
    }
    const least = Math.min(...jobs.map(({ request }) => request.bounds.depth));
    const known = this.depths.get(topic) ?? Number.POSITIVE_INFINITY;
    const counted = known + jobs.length > least ? topics.depth(topic) : Promise.resolve(known);
    let added = 0;
    const admitted = await sift(jobs, async (job) => {
      try {
        const { depth } = job.request.bounds;
        if ((await counted) + added >= depth) throw topicFull(topic, depth);
        added++;
        return true;
      } catch (error) {
        await ledger.refund(this.factsOf(job));
        throw error;
      }
    });
    if (added > 0) this.depths.set(topic, (await counted) + added);
    return admitted;
  }

  /** The messages are stored, so nothing here may fail them. Each of these has a fallback. */
  private async record(topic: string, written: [Pending, string][]): Promise<void> {
    const { topics, receipts, expiry } = this.works;
    const [last, lastId] = written[written.length - 1];
    const expiries = written.map(([{ request }]) => request.message.expiresAt).filter((time) => time > 0);
    await Promise.allSettled([
      topics.noteLast(topic, lastId, last.request.message),
      expiries.length > 0 && expiry.expect(topic, Math.min(...expiries)),
      ...written.map(([{ request }, id]) => request.digest && receipts.add(request.digest, id, request.bounds.quotas)),
    ]);
  }

  /** With a digest, the id must be the same whichever host wrote the message. */
  private factsOf({ request: { message, bounds, digest } }: Pending): Facts {
    const { priority, dueAt, expiresAt } = message;
    const payers = bounds.quotas.map(({ owner }) => owner);
    return {
      payers,
      cost: messageCost(message),
      priority,
      dueAt,
      expiresAt,
      tag: digest?.slice(0, 8) ?? randomUUID().slice(0, 8),
    };
  }
}

/** The jobs that pass `check`, in order. One whose check throws is failed. */
async function sift(jobs: Pending[], check: (job: Pending) => Promise<boolean>): Promise<Pending[]> {
  const verdicts = await Promise.all(jobs.map((job) => check(job).catch(job.reject)));
  return jobs.filter((_, index) => verdicts[index]);
}
