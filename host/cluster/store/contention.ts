// How writers take turns: within a host by waiting in line, and between hosts by trying again.

import { setTimeout as sleep } from "node:timers/promises";
import { now } from "../../protocol/clock.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Shelf } from "./shelf.js";

const PATIENCE_MS = 30_000;
const MAX_PAUSE_MS = 32;
const MAX_BATCH = 512;
const MAX_WAITING = 100_000;

export const CONFLICT = Symbol("conflict");

function tooSlow(): RingfenceError {
  return new RingfenceError("busy", "the cluster's store is not keeping up with the writes to one place; send fewer");
}

/** Repeats `attempt` for as long as another host gets in first. */
export async function untilSettled<Value>(attempt: () => Promise<Value | typeof CONFLICT>): Promise<Value> {
  for (let round = 0, until = now() + PATIENCE_MS; now() < until; round++) {
    const outcome = await attempt();
    if (outcome !== CONFLICT) return outcome;
    if (round > 0) await sleep(Math.random() * Math.min(2 ** round, MAX_PAUSE_MS));
  }
  throw tooSlow();
}

/** Replaces a subject's label atomically. `change` may be called more than once, and returns nothing to leave it. */
export function update<Label extends object>(
  shelf: Shelf,
  subject: string,
  change: (label: Label | undefined) => Label | undefined,
): Promise<void> {
  return untilSettled(async () => {
    const old = await shelf.last<Label>(subject);
    const label = change(old?.label);
    return label && !(await shelf.swap(subject, old?.sequence ?? 0, label)) ? CONFLICT : undefined;
  });
}

export interface Job<Request, Result> {
  readonly request: Request;
  readonly askedAt: number;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Runs one batch at a time for each name, in the order asked. If `run` throws, the jobs that it left open fail. */
export class Batches<Request, Result> {
  private readonly lines = new Map<string, Job<Request, Result>[]>();

  constructor(
    private readonly run: (name: string, jobs: Job<Request, Result>[]) => Promise<void>,
    private readonly size = MAX_BATCH,
  ) {}

  add(name: string, request: Request): Promise<Result> {
    return new Promise((resolve, reject) => {
      const line = this.lines.get(name) ?? [];
      if (line.length >= MAX_WAITING) throw tooSlow();
      line.push({ request, askedAt: now(), resolve, reject });
      if (this.lines.has(name)) return;
      this.lines.set(name, line);
      queueMicrotask(() => this.drain(name, line));
    });
  }

  private async drain(name: string, line: Job<Request, Result>[]): Promise<void> {
    while (line.length > 0) {
      const jobs = line.splice(0, this.size);
      try {
        if (now() - (jobs.at(-1)?.askedAt ?? 0) > PATIENCE_MS) throw tooSlow();
        await this.run(name, jobs);
      } catch (error) {
        for (const job of jobs) job.reject(error);
      }
    }
    this.lines.delete(name);
  }
}

/** Runs one piece of work at a time for each name, in the order asked. */
export class Locks {
  private readonly batches = new Batches<() => Promise<unknown>, unknown>(
    async (_, [job]) => job.resolve(await job.request()),
    1,
  );

  hold<Value>(name: string, work: () => Promise<Value>): Promise<Value> {
    return this.batches.add(name, work) as Promise<Value>;
  }
}
