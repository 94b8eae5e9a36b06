import { quotaFull } from "../../store/rules.js";
import type { Quota, Quotas } from "../../store/store.js";
import { Batches, type Job, update } from "./contention.js";
import { token } from "./layout.js";
import type { Shelf } from "./shelf.js";

/** Part of the label of every message and key. */
export interface Bill {
  readonly payers: readonly string[];
  readonly cost: number;
}

export interface Account {
  readonly bytes: number;
  /** The sum of every charge so far, by which an audit knows what was written while it counted. */
  readonly charged: number;
}

const UNUSED: Account = { bytes: 0, charged: 0 };

/** Whose allowances of topics and idempotency keys a write uses. */
export function founderOf(quotas: Quotas): Quota {
  return quotas[quotas.length - 1];
}

export function unlimited(owners: readonly string[]): Quotas {
  return owners.map((owner) => ({ owner, bytes: Number.POSITIVE_INFINITY }));
}

/**
 * What each owner holds. JetStream has no transactions, so a write is charged before it is made
 * and refunded after it is removed: a fault in between overcharges, until an audit puts that right.
 */
export class Ledger {
  /** The owners that this host has refused since its last audit. */
  readonly refused = new Set<string>();
  private readonly changes = new Batches<{ quota: Quota; bytes: number }, void>((owner, jobs) =>
    this.post(owner, jobs),
  );

  constructor(private readonly state: Shelf) {}

  async account(owner: string): Promise<Account> {
    return (await this.state.last<Account>(subjectOf(owner)))?.label ?? UNUSED;
  }

  /** Charges all or none. What `replaced` cost an owner counts towards it. Resolves to the way to undo it. */
  async charge(quotas: Quotas, cost: number, replaced?: Bill): Promise<() => Promise<void>> {
    const made: [owner: string, bytes: number][] = [];
    const undo = async () => void (await Promise.all(made.map(([owner, bytes]) => this.credit(owner, bytes))));
    try {
      for (const quota of quotas) {
        const bytes = cost - shareOf(quota.owner, replaced);
        if (bytes <= 0) continue;
        await this.changes.add(quota.owner, { quota, bytes });
        made.push([quota.owner, bytes]);
      }
    } catch (error) {
      await undo();
      throw error;
    }
    return undo;
  }

  /** Gives back what `bill` cost, less what its `replacement` does. Never rejects. */
  async refund(bill: Bill, replacement?: Bill): Promise<void> {
    await Promise.all(bill.payers.map((owner) => this.credit(owner, bill.cost - shareOf(owner, replacement))));
  }

  /** `foundBytes` were counted at some time after the account stood at `before`. */
  correct(owner: string, before: Account, foundBytes: number): Promise<void> {
    return update<Account>(this.state, subjectOf(owner), ({ bytes, charged } = UNUSED) => {
      const most = foundBytes + charged - before.charged;
      return most < bytes ? { bytes: most, charged } : undefined;
    });
  }

  private async credit(owner: string, bytes: number): Promise<void> {
    if (bytes > 0) await this.changes.add(owner, { quota: unlimited([owner])[0], bytes: -bytes }).catch(() => {});
  }

  private async post(owner: string, jobs: Job<{ quota: Quota; bytes: number }, void>[]): Promise<void> {
    let refusals: (Error | undefined)[] = [];
    await update<Account>(this.state, subjectOf(owner), ({ bytes, charged } = UNUSED) => {
      refusals = jobs.map(({ request }) => {
        if (bytes + request.bytes > request.quota.bytes) return quotaFull(request.quota, bytes, request.bytes);
        bytes = Math.max(0, bytes + request.bytes);
        charged += Math.max(0, request.bytes);
        return undefined;
      });
      return refusals.includes(undefined) ? { bytes, charged } : undefined;
    });
    if (refusals.some(Boolean)) this.refused.add(owner);
    for (const [index, job] of jobs.entries()) refusals[index] ? job.reject(refusals[index]) : job.resolve();
  }
}

function subjectOf(owner: string): string {
  return `account.${token(owner)}`;
}

function shareOf(owner: string, bill: Bill | undefined): number {
  return bill?.payers.includes(owner) ? bill.cost : 0;
}
