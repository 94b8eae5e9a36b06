import { idempotencyAllowance } from "../../store/rules.js";
import type { Quotas } from "../../store/store.js";
import { token } from "./layout.js";
import { founderOf } from "./ledger.js";
import { scan } from "./scan.js";
import type { Shelf } from "./shelf.js";

/** An owner's receipts are trimmed about this often for each allowance that it writes, on whichever hosts. */
const TRIMS = 8;

/** The idempotency keys that are remembered, by digest. The stream forgets each after `IDEMPOTENCY_MS`. */
export class Receipts {
  constructor(private readonly shelf: Shelf) {}

  async find(digest: string, quotas: Quotas): Promise<string | undefined> {
    const { owner } = founderOf(quotas);
    return (await this.shelf.last<{ id: string }>(`${token(owner)}.${digest}`))?.label.id;
  }

  async add(digest: string, id: string, quotas: Quotas): Promise<void> {
    const quota = founderOf(quotas);
    const owner = token(quota.owner);
    await this.shelf.put(`${owner}.${digest}`, { id });
    const allowance = idempotencyAllowance(quota);
    if (Math.random() * allowance < TRIMS) this.trim(owner, allowance).catch(() => {});
  }

  private async trim(owner: string, allowance: number): Promise<void> {
    const sequences: number[] = [];
    for await (const { sequence } of scan(this.shelf, `${owner}.*`)) sequences.push(sequence);
    for (const sequence of sequences.slice(0, -allowance)) await this.shelf.remove(sequence);
  }
}
