// What every store counts and refuses alike.

import { decodeText } from "../protocol/bytes.js";
import { RingfenceError } from "../protocol/errors.js";
import { quote } from "../protocol/text.js";
import type { Content, Quota } from "./store.js";

export const IDEMPOTENCY_MS = 24 * 3_600_000;
export const PREVIEW_BYTES = 1024;

/** Charged for each message and key, so that empty ones are not free. */
const OVERHEAD_BYTES = 128;

export function messageCost({ sender, command, headers, body }: Content): number {
  return OVERHEAD_BYTES + sender.length + Buffer.byteLength(command) + headers.length + body.length;
}

export function keyCost(space: string, key: string, valueBytes: number): number {
  return OVERHEAD_BYTES + space.length + Buffer.byteLength(key) + valueBytes;
}

/** How many topics that an owner began may hold messages at once. */
export function topicAllowance({ bytes }: Quota): number {
  return Math.max(64, Math.min(Math.floor(bytes / 16_384), 100_000));
}

/** How many of an owner's idempotency keys a store must remember. Past that the oldest may go. */
export function idempotencyAllowance({ bytes }: Quota): number {
  return Math.max(1000, Math.min(Math.floor(bytes / 128), 1_000_000));
}

/** A counter is a signed 64-bit integer in decimal, and a missing one is 0. */
export function addToCounter(key: string, value: Uint8Array | undefined, by: bigint): bigint {
  const text = value === undefined ? "0" : decodeText(value.subarray(0, 21));
  if (!/^-?\d{1,19}$/.test(text)) {
    throw new RingfenceError("invalid", `key: ${quote(key)} does not hold a whole number; set or delete it first`);
  }
  const sum = BigInt(text) + by;
  if (BigInt.asIntN(64, sum) === sum) return sum;
  throw new RingfenceError("invalid", `by: adding ${by} to ${quote(key)} would take it past 64 bits`);
}

export function quotaFull({ owner, bytes }: Quota, usedBytes: number, wantedBytes: number): RingfenceError {
  const sizes = `${owner} holds ${usedBytes} of its ${bytes} bytes of storage and needs ${wantedBytes} more`;
  const fix = "delete keys, let its messages be handled or purge them, or raise its limits.storageMb";
  return new RingfenceError("busy", `${sizes}; ${fix}`);
}

export function topicFull(topic: string, depth: number): RingfenceError {
  const fix = "let them be handled, purge its dead letters, or configure a greater depth";
  return new RingfenceError("busy", `${topic} holds its limit of ${depth} durable messages; ${fix}`);
}

export function tooManyTopics(quota: Quota): RingfenceError {
  const count = `${quota.owner} has messages waiting in ${topicAllowance(quota)} topics`;
  return new RingfenceError("busy", `${count}; let some be handled or purge them, or raise its limits.storageMb`);
}

export function badCursor(after: string): RingfenceError {
  return new RingfenceError("invalid", `after: ${quote(after)} is not a cursor; pass the "next" of the page before`);
}

export function storeClosed(): RingfenceError {
  return new RingfenceError("stopped", "the host has closed its store");
}
