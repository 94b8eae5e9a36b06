import type { CallKey, Wait } from "../routing/control.js";
import type { Pool } from "./pool.js";

/**
 * Finds instances that wait on one another through different calls, which no single call's chain
 * shows, and fails one of those calls with `cycle`.
 *
 * Workers answer a survey at different moments, so only waits that two surveys in a row both list
 * are believed: those all held at the moment between the two.
 */
export class Deadlocks {
  private round = 0;
  private owed = 0;
  private waits: Wait[] = [];
  private earlier: Set<CallKey> | null = null;
  private again = false;

  constructor(private readonly pool: Pool) {}

  /** Some worker has a wait that has lasted. */
  suspect(): void {
    if (this.owed > 0) this.again = true;
    else this.survey(null);
  }

  /** A worker was lost, and will not answer. */
  startOver(): void {
    if (this.owed > 0) this.survey(null);
  }

  heard(round: number, waits: readonly Wait[]): void {
    if (round !== this.round) return;
    this.waits = this.waits.concat(waits);
    if (--this.owed > 0) return;
    const { earlier } = this;
    const victims = findVictims(this.waits.filter(({ awaiting }) => earlier?.has(awaiting) ?? true));
    if (victims.length > 0 && earlier === null) {
      this.survey(new Set(this.waits.map(({ awaiting }) => awaiting)));
      return;
    }
    for (const { awaitedSeat, awaiting } of victims)
      this.pool.broadcast({ kind: "refuse", seat: awaitedSeat, call: awaiting });
    this.waits = [];
    if (!this.again) return;
    this.again = false;
    this.survey(null);
  }

  private survey(earlier: Set<CallKey> | null): void {
    this.earlier = earlier;
    this.waits = [];
    this.owed = this.pool.threads.length;
    this.pool.broadcast({ kind: "survey", round: ++this.round });
  }
}

/** For each cycle of waits that can never end, one wait whose call is still in a mailbox. */
export function findVictims(waits: readonly Wait[]): Wait[] {
  const handlers = new Map(waits.map((wait) => [wait.handling, wait]));
  const bySeat = groupBy(waits, ({ seat }) => seat);
  const queuedAt = groupBy(
    waits.filter(({ awaiting }) => !handlers.has(awaiting)),
    ({ awaitedSeat }) => awaitedSeat,
  );
  const callers = new Map(waits.map((wait) => [wait.awaiting, wait]));

  // A queued call can get on if its seat has an instance that is not waiting. From there hope
  // spreads: to whoever waits for that instance's answer, and to whoever is queued at its seat.
  const hopeful = new Set<Wait>();
  const open = (seat: number): void => {
    for (const wait of queuedAt.get(seat) ?? []) hopeful.add(wait);
    queuedAt.delete(seat);
  };
  for (const seat of queuedAt.keys()) {
    const seated = bySeat.get(seat);
    if (!seated || seated.length < seated[0].instances) open(seat);
  }
  for (const { seat, handling } of hopeful) {
    const caller = handling && callers.get(handling);
    if (caller) hopeful.add(caller);
    open(seat);
  }

  const victims: Wait[] = [];
  const visited = new Set(hopeful);
  for (const first of waits) {
    const trail: Wait[] = [];
    let wait = first;
    for (; !visited.has(wait); wait = handlers.get(wait.awaiting) ?? (bySeat.get(wait.awaitedSeat) as Wait[])[0]) {
      visited.add(wait);
      trail.push(wait);
    }
    const cycle = trail.includes(wait) ? trail.slice(trail.indexOf(wait)) : [];
    const victim = cycle.find(({ awaiting }) => !handlers.has(awaiting));
    if (victim) victims.push(victim);
  }
  return victims;
}

function groupBy(waits: readonly Wait[], keyOf: (wait: Wait) => number): Map<number, Wait[]> {
  const groups = new Map<number, Wait[]>();
  for (const wait of waits) {
    const group = groups.get(keyOf(wait));
    if (group) group.push(wait);
    else groups.set(keyOf(wait), [wait]);
  }
  return groups;
}
