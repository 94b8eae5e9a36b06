import { NO_CHAIN } from "../protocol/envelope.js";
import { CHAIN_LINK_WORDS } from "./wire.js";

/**
 * Carries a call's chain of waiting seats between hosts, which is how a call that comes back to a
 * waiting instance gets `cycle`. Within a host, each seat of another stands in the chain as a
 * negative ticket, under which the seats themselves are kept until the call is answered.
 */
export class Chains {
  private readonly high: number;
  private readonly low: number;
  private readonly foreign = new Map<number, readonly number[]>();
  private lastTicket = 0;

  constructor(hostId: string) {
    const id = Buffer.from(hostId, "hex");
    this.high = id.readInt32BE(0);
    this.low = id.readInt32BE(4);
  }

  toWire(chain: readonly number[]): readonly number[] {
    if (chain.length === 0) return NO_CHAIN;
    const words = chain[0] < 0 ? [...(this.foreign.get(chain[0]) ?? [])] : [];
    for (const seat of chain) if (seat > 0) words.push(this.high, this.low, seat);
    return words;
  }

  /** Pass the result to `release` once the call has been answered. */
  fromWire(words: readonly number[]): readonly number[] {
    if (words.length === 0) return NO_CHAIN;
    const ticket = -1 - this.lastTicket;
    const chain: number[] = [];
    const foreign: number[] = [];
    for (let at = 0; at < words.length; at += CHAIN_LINK_WORDS) {
      const isOwn = words[at] === this.high && words[at + 1] === this.low && words[at + 2] > 0;
      if (isOwn) {
        chain.push(words[at + 2]);
      } else {
        chain.unshift(ticket);
        foreign.push(words[at], words[at + 1], words[at + 2]);
      }
    }
    this.lastTicket = (this.lastTicket + 1) & 0x3fffffff;
    if (foreign.length > 0) this.foreign.set(ticket, foreign);
    return chain;
  }

  release(chain: readonly number[]): void {
    if (chain.length > 0) this.foreign.delete(chain[0]);
  }
}
