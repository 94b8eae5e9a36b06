import { randomFillSync } from "node:crypto";

/**
 * A correlation id is 64 random bits, so it tells a guest nothing about other traffic. It travels
 * as two integers and becomes 16 hex digits only where someone reads it.
 */
export interface Cid {
  cidHigh: number;
  cidLow: number;
}

export const CID_LENGTH = 16;

const pool = new Int32Array(2048);
let used = pool.length;

export function stampNewCid(holder: Cid): void {
  if (used === pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  holder.cidHigh = pool[used];
  holder.cidLow = pool[used + 1];
  used += 2;
}

const HEX_PAIRS = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, "0"));

function hex(word: number): string {
  return (
    HEX_PAIRS[word >>> 24] + HEX_PAIRS[(word >>> 16) & 255] + HEX_PAIRS[(word >>> 8) & 255] + HEX_PAIRS[word & 255]
  );
}

export function formatCid(cid: Cid): string {
  return hex(cid.cidHigh) + hex(cid.cidLow);
}

export function parseCid(text: string): Cid | undefined {
  if (!/^[0-9a-f]{16}$/.test(text)) return undefined;
  return { cidHigh: Number.parseInt(text.slice(0, 8), 16) | 0, cidLow: Number.parseInt(text.slice(8), 16) | 0 };
}
