import { RingfenceError } from "../../protocol/errors.js";
import type { Fields, NumberRange } from "../../protocol/fields.js";

/** How a topic treats its messages. */
export interface Policy {
  /** How many deliveries may fail before a message becomes a dead letter. */
  readonly attempts: number;
  /** The wait after the first failure. It doubles with each further one. */
  readonly delayMs: number;
  readonly maxDelayMs: number;
  /** The most messages that it may hold, dead letters included. */
  readonly depth: number;
}

/** Retries for about four hours. */
export const DEFAULT_POLICY: Policy = { attempts: 250, delayMs: 100, maxDelayMs: 60_000, depth: 2_000_000 };

const DAY_MS = 86_400_000;
const MAX_RULES = 100_000;
const MAX_RESOLVED = 4096;

const RANGES: Readonly<Record<keyof Policy, NumberRange>> = {
  attempts: { min: 1, max: 1_000_000 },
  delayMs: { min: 1, max: DAY_MS },
  maxDelayMs: { min: 1, max: DAY_MS },
  depth: { min: 1, max: 1_000_000_000 },
};

export const POLICY_KEYS = Object.keys(RANGES) as readonly (keyof Policy)[];

export function readPolicy(fields: Fields): Partial<Policy> {
  const given = POLICY_KEYS.map((key) => [key, fields.number(key, RANGES[key])]);
  return Object.fromEntries(given.filter(([, value]) => value !== undefined));
}

/** The wait after a message's `failures`th failure. */
export function backoffMs({ delayMs, maxDelayMs }: Policy, failures: number): number {
  return Math.min(delayMs * 2 ** (failures - 1), maxDelayMs);
}

/** The policies that were set, by path or `/**` subtree. Each setting comes from the narrowest rule that has it. */
export class Policies {
  private readonly rules = new Map<string, Partial<Policy>>();
  /** Every publish asks, and a topic's answer takes a look-up for each level of its path. */
  private readonly resolved = new Map<string, Policy>();

  /** Replaces the rule for `pattern`. One with no settings removes it. */
  set(pattern: string, rule: Partial<Policy>): void {
    this.resolved.clear();
    this.rules.delete(pattern);
    if (Object.keys(rule).length === 0) return;
    if (this.rules.size === MAX_RULES) {
      throw new RingfenceError("busy", `${MAX_RULES} topics are configured; cover them with a "/**" pattern`);
    }
    this.rules.set(pattern, rule);
  }

  of(topic: string): Policy {
    if (this.rules.size === 0) return DEFAULT_POLICY;
    let policy = this.resolved.get(topic);
    if (policy === undefined) {
      if (this.resolved.size === MAX_RESOLVED) this.resolved.clear();
      policy = this.resolve(topic);
      this.resolved.set(topic, policy);
    }
    return policy;
  }

  private resolve(topic: string): Policy {
    const policy = { ...DEFAULT_POLICY };
    for (let end = 0; end >= 0; end = topic.indexOf("/", end + 1)) {
      Object.assign(policy, this.rules.get(`${topic.slice(0, end)}/**`));
    }
    return Object.assign(policy, this.rules.get(`${topic}/**`), this.rules.get(topic));
  }
}
