import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { MEBIBYTE } from "../protocol/limits.js";
import type { Guest } from "./guest.js";

const MAX_DEAD = 128;
const MAX_DEAD_BYTES = 256 * MEBIBYTE;
const RETRY_MS = 250;

/**
 * Guests that have ended but still hold their memories, which only this thread's collector can
 * free. It runs when the thread allocates; a thread that has gone quiet must be made to run it, or
 * its dead would use up the address space that other threads need.
 */
export class Graveyard {
  private count = 0;
  private bytes = 0;
  private collectedLately = false;
  private notBefore = 0;
  private collect: (() => void) | undefined;
  private readonly registry = new FinalizationRegistry<number>((bytes) => {
    this.count--;
    this.bytes -= bytes;
    this.collectedLately = true;
  });

  get isCrowded(): boolean {
    return this.count > MAX_DEAD || this.bytes > MAX_DEAD_BYTES;
  }

  bury(guest: Guest): void {
    this.count++;
    this.bytes += guest.memoryBytes;
    this.registry.register(guest, guest.memoryBytes);
  }

  /** Collects, unless that has happened by itself since the last call. */
  tend(time: number): void {
    const isDue = this.isCrowded && !this.collectedLately && time >= this.notBefore;
    this.collectedLately = false;
    if (!isDue) return;
    this.collect ??= findCollector();
    this.collect?.();
    // Whatever survives is held by calls that are still pending, and trying again would not help yet.
    this.notBefore = time + RETRY_MS;
  }
}

/** Node has no call for this. The flag is process-wide, so another thread may clear it first. */
function findCollector(): (() => void) | undefined {
  if (globalThis.gc) return globalThis.gc;
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("globalThis.gc");
  setFlagsFromString("--no-expose-gc");
  return collect;
}
