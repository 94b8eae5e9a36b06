import { randomBytes } from "node:crypto";
import { scan } from "./scan.js";
import type { Item, Shelf } from "./shelf.js";

/** The most that a message or key holds itself, so that looking at one is cheap. */
const HEAD_BYTES = 64 * 1024;
const PART_BYTES = 256 * 1024;

/** Part of the label of whatever may be too large for one NATS message. */
export interface Extent {
  readonly bytes: number;
  /** The subject that holds what follows the payload. It begins with the time of writing, and has one owner. */
  readonly rest?: string;
}

/** The rest is written before its head and removed after it, so a head that can be seen is whole. */
export class Parts {
  constructor(private readonly shelf: Shelf) {}

  /** Stores what does not fit beside `label`, and returns what is left to write. */
  async split<Label extends object>(label: Label, content: Uint8Array) {
    const bytes = content.length;
    const rest = `${Date.now()}-${randomBytes(8).toString("hex")}`;
    const headBytes = Math.min(HEAD_BYTES, this.shelf.room({ ...label, bytes, rest }));
    const head: Label & Extent = { ...label, bytes, rest: bytes > headBytes ? rest : undefined };
    const partBytes = Math.max(1, Math.min(PART_BYTES, this.shelf.room({})));
    try {
      for (let at = headBytes; at < bytes; at += partBytes) {
        await this.shelf.put(rest, {}, content.subarray(at, at + partBytes));
      }
    } catch (error) {
      await this.drop(head);
      throw error;
    }
    return { label: head, payload: content.subarray(0, headBytes) };
  }

  /** The content, or at least its first `wantedBytes`. Resolves to nothing if its parts have gone. */
  async join({ label, payload }: Item<Extent>, wantedBytes = label.bytes): Promise<Uint8Array | undefined> {
    const pieces = [payload];
    for (let bytes = payload.length, after = 0; bytes < Math.min(wantedBytes, label.bytes); ) {
      const part = await this.shelf.next(label.rest as string, after);
      if (part === undefined) return undefined;
      pieces.push(part.payload);
      bytes += part.payload.length;
      after = part.sequence;
    }
    return pieces.length === 1 ? payload : Buffer.concat(pieces);
  }

  /** Never rejects: an audit finds what is left behind. */
  async drop({ rest }: Pick<Extent, "rest">): Promise<void> {
    if (rest !== undefined) await this.removeAll(rest).catch(() => {});
  }

  /** The names of the rests that were begun before `time`. */
  async olderThan(time: number): Promise<Set<string>> {
    return new Set([...(await this.shelf.counts("*")).keys()].filter((rest) => Number.parseInt(rest, 10) < time));
  }

  /** Not by a purge, which in nats-server 2.9 can misplace the start of the stream (its issue 4041). */
  private async removeAll(rest: string): Promise<void> {
    for await (const { sequence } of scan(this.shelf, rest)) await this.shelf.remove(sequence);
  }
}
