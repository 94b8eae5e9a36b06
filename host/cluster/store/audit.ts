import { setTimeout as sleep } from "node:timers/promises";
import { type KeyLabel, MARK_MS } from "./keys.js";
import { scan } from "./scan.js";
import type { Works } from "./works.js";

/** Parts that no head has claimed by now were left by a write that never finished. */
const ORPHAN_MS = 3_600_000;

/**
 * Puts right what a host that died, or lost NATS, in the middle of a write has left: charges for
 * what is not stored, parts without a head, and the marks of deleted keys. It reads every label.
 */
export async function audit({ link, shelves, ledger, parts }: Works, owners: string[], signal: AbortSignal) {
  const accounts = await Promise.all(owners.map((owner) => ledger.account(owner)));
  const orphans = await parts.olderThan(Date.now() - ORPHAN_MS);
  // What has been charged for by now gets time to arrive.
  await sleep(link.connection.options.leaseMs, undefined, { signal, ref: false });
  const found = new Map(owners.map((owner) => [owner, 0]));
  for (const shelf of [shelves.messages, shelves.keys]) {
    for await (const { sequence, label } of scan<KeyLabel>(shelf, null)) {
      signal.throwIfAborted();
      if (label.rest !== undefined) orphans.delete(label.rest);
      if (label.deletedAt !== undefined && label.deletedAt < Date.now() - MARK_MS) await shelf.remove(sequence);
      for (const payer of label.payers) if (found.has(payer)) found.set(payer, (found.get(payer) ?? 0) + label.cost);
    }
  }
  for (const [index, owner] of owners.entries()) await ledger.correct(owner, accounts[index], found.get(owner) ?? 0);
  for (const rest of orphans) await parts.drop({ rest });
}
