import type { Service } from "../broker/service.js";
import { RingfenceError } from "../protocol/errors.js";
import type { Fields } from "../protocol/fields.js";
import { MEBIBYTE } from "../protocol/limits.js";
import type { PageRequest, Quota, Quotas } from "../store/store.js";

const MAX_RUNNING = 256;
/** What others may have to wait behind, in one commit. */
const MAX_REQUEST_BYTES = 8 * MEBIBYTE;
const MAX_ANSWER_BYTES = 128 * MEBIBYTE;
const MAX_WAITING = 8192;
const MAX_WAITING_BYTES = 64 * MEBIBYTE;

/** A child's storage counts against its founder's too, or a guest could fill the disk with children. */
export function quotasOf(service: Service): Quotas {
  const { founder } = service;
  return founder === service ? [quotaOf(service)] : [quotaOf(service), quotaOf(founder)];
}

function quotaOf({ path, trusted, limits }: Service): Quota {
  return { owner: path, bytes: trusted ? Number.POSITIVE_INFINITY : Math.floor(limits.storageMb * MEBIBYTE) };
}

/** A child's keys are its founder's line's, so no guest reads another's by spawning at its path. */
export function keySpaceOf({ path, founder }: { path: string; founder: { path: string } }): string {
  return founder.path === path ? path : `${founder.path}:${path}`;
}

/** The sizes of a request to the store, and the most that its answer may hold. */
export interface Weight {
  readonly requestBytes: number;
  readonly answerBytes: number;
}

/** What one guest and its descendants have asked of the store. A flood waits here, behind itself. */
class Turnstile {
  private running = 0;
  private requestBytes = 0;
  private answerBytes = 0;
  private waitingBytes = 0;
  private readonly waiting: { weight: Weight; start(): void }[] = [];

  pass<Value>(weight: Weight, work: () => Promise<Value>): Promise<Value> {
    if (this.waiting.length === 0 && this.hasRoom(weight)) return this.run(weight, work);
    if (this.waiting.length >= MAX_WAITING || this.waitingBytes >= MAX_WAITING_BYTES) {
      throw new RingfenceError("busy", "too many of its requests are waiting for the disk; wait for their replies");
    }
    this.waitingBytes += weight.requestBytes;
    return new Promise((resolve) => this.waiting.push({ weight, start: () => resolve(this.run(weight, work)) }));
  }

  private hasRoom({ requestBytes, answerBytes }: Weight): boolean {
    const fits =
      this.requestBytes + requestBytes <= MAX_REQUEST_BYTES && this.answerBytes + answerBytes <= MAX_ANSWER_BYTES;
    return this.running === 0 || (fits && this.running < MAX_RUNNING);
  }

  private async run<Value>({ requestBytes, answerBytes }: Weight, work: () => Promise<Value>): Promise<Value> {
    this.running++;
    this.requestBytes += requestBytes;
    this.answerBytes += answerBytes;
    try {
      return await work();
    } finally {
      this.running--;
      this.requestBytes -= requestBytes;
      this.answerBytes -= answerBytes;
      while (this.waiting.length > 0 && this.hasRoom(this.waiting[0].weight)) {
        const [{ weight, start }] = this.waiting.splice(0, 1);
        this.waitingBytes -= weight.requestBytes;
        start();
      }
    }
  }
}

const turnstiles = new WeakMap<Service, Turnstile>();

/** Does `work` for `requester`, in the order asked, once its share of the store allows. */
export function inTurn<Value>(requester: Service, weight: Weight, work: () => Promise<Value>): Promise<Value> {
  if (requester.trusted) return work();
  let turnstile = turnstiles.get(requester.founder);
  if (turnstile === undefined) {
    turnstile = new Turnstile();
    turnstiles.set(requester.founder, turnstile);
  }
  return turnstile.pass(weight, work);
}

export function readPage(fields: Fields): PageRequest {
  const after = fields.string("after");
  if (after !== undefined && after.length > 1024) fields.refuse("after", 'pass the "next" of the page before');
  return { after: after || undefined, limit: fields.number("limit", { min: 1, max: 1000 }) ?? 100 };
}
