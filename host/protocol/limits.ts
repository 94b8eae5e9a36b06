import { Fields, type NumberRange } from "./fields.js";

export const MEBIBYTE = 1024 * 1024;

/** What one service may use. */
export interface Limits {
  /** Running time per message; waiting does not count. */
  readonly cpuMs: number;
  /** Wall time per message. */
  readonly timeoutMs: number;
  /** Memory per instance. */
  readonly memoryMb: number;
  /** The size of one message or reply. */
  readonly messageMb: number;
  /** How many messages may wait. */
  readonly mailbox: number;
  /** Its keys, and the durable messages it has published. */
  readonly storageMb: number;
  /** All its descendants, timers included. */
  readonly children: number;
}

export const DEFAULT_LIMITS: Limits = {
  cpuMs: 1000,
  timeoutMs: 30_000,
  memoryMb: 64,
  messageMb: 16,
  mailbox: 1024,
  storageMb: 64,
  children: 64,
};

const DAY_MS = 86_400_000;

export const LIMIT_RANGES: Readonly<Record<keyof Limits, NumberRange>> = {
  cpuMs: { min: 1, max: DAY_MS },
  timeoutMs: { min: 1, max: DAY_MS },
  // Below 2 GiB every address is a positive 32-bit integer, which the host's checks rely on.
  memoryMb: { min: 0.0625, max: 2047, fraction: true },
  messageMb: { min: 0.0001, max: 256, fraction: true },
  mailbox: { min: 1, max: 1_000_000 },
  storageMb: { min: 0.0001, max: 1_000_000, fraction: true },
  children: { min: 1, max: 10_000 },
};

export const LIMIT_NAMES = Object.keys(DEFAULT_LIMITS) as readonly (keyof Limits)[];

/** How many invokes may be waiting on one another in a row. */
export const MAX_CALL_DEPTH = 64;

/** The limits that `value` sets, checked. */
export function readLimits(value: unknown, name = "limits"): Partial<Limits> {
  const fields = new Fields(value ?? {}, LIMIT_NAMES, name);
  const limits: { -readonly [Name in keyof Limits]?: number } = {};
  for (const limit of LIMIT_NAMES) {
    const typed = fields.number(limit, LIMIT_RANGES[limit]);
    if (typed !== undefined) limits[limit] = typed;
  }
  return limits;
}

export function messageBytes(limits: Limits): number {
  return Math.floor(limits.messageMb * MEBIBYTE);
}

/** How many bytes may wait in a mailbox. */
export function mailboxBytes(limits: Limits): number {
  return Math.max(4 * messageBytes(limits), 16 * MEBIBYTE);
}
