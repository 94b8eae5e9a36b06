import { messageBytes } from "../protocol/limits.js";
import { resolvePath } from "../protocol/path.js";
import { isContact } from "../routing/contacts.js";
import type { Placement } from "../routing/control.js";

const MAX_TARGETS = 256;

export interface Target {
  readonly path: string;
  readonly isContact: boolean;
}

/** One version of a service on one seat: what its instances share. A reload makes a new one. */
export class Version {
  readonly messageBytes: number;
  /** The chain of a call made for a message that nobody else is waiting on. */
  readonly ownChain: readonly number[];
  /** While it is held, what its instances wanted to send. */
  held: (() => void)[] | null;
  private targets: Map<string, Target> | null = null;

  constructor(readonly placement: Placement) {
    this.messageBytes = messageBytes(placement.limits);
    this.ownChain = [placement.seat];
    this.held = placement.launch?.held ? [] : null;
  }

  /** The target, if `target` has seen it lately. Changes nothing and never throws. */
  knownTarget(typed: string): Target | undefined {
    return this.targets?.get(typed);
  }

  /** Throws `invalid`. */
  target(typed: string, field = "target"): Target {
    const known = this.knownTarget(typed);
    if (known !== undefined) return known;
    const path = resolvePath(typed, this.placement.appPath, field);
    const target = { path, isContact: isContact(this.placement, path) };
    if (this.targets === null || this.targets.size === MAX_TARGETS) this.targets = new Map();
    this.targets.set(typed, target);
    return target;
  }

  release(): void {
    const { held } = this;
    this.held = null;
    for (const send of held ?? []) send();
  }
}
