import type { Service } from "../../broker/service.js";
import { RingfenceError } from "../../protocol/errors.js";
import { isBelow } from "../../protocol/path.js";
import { type Fragment, NEW_NODE, type SceneNode } from "./fragment.js";

const MAX_NODES = 1024;
export const MAX_ECHOES = 64;

/** What has changed since a revision. If `whole`, these are all the nodes that there are. */
export interface Changes {
  readonly revision: number;
  readonly whole: boolean;
  readonly nodes: readonly SceneNode[];
}

/** One app's nodes, and who hears of what is done to them. */
export class Scene {
  /** Each path, with whose rights it is sent to. */
  private readonly echoes = new Map<string, Service>();
  private readonly nodes = new Map<string, { readonly node: SceneNode; readonly revision: number }>();
  /**
   * It starts from the clock, so a reader of an earlier scene of this app gets all of this one.
   * A counter shared by all scenes would tell each app how busy the others are.
   */
  private revision = Date.now() * 1000;
  private shrunkAt = this.revision;

  get size(): number {
    return this.nodes.size;
  }

  has(path: string): boolean {
    return this.nodes.has(path);
  }

  apply(fragment: Fragment): void {
    const old = this.nodes.get(fragment.path)?.node;
    if (!old && this.nodes.size === MAX_NODES) {
      throw new RingfenceError("busy", `the app's scene already has ${MAX_NODES} nodes; remove some`);
    }
    this.nodes.set(fragment.path, { node: { ...(old ?? NEW_NODE), ...fragment }, revision: ++this.revision });
  }

  /** Removes the node at `path` and those below it, and returns how many there were. */
  remove(path: string): number {
    const doomed = [...this.nodes.keys()].filter((each) => each === path || isBelow(each, path));
    for (const each of doomed) this.nodes.delete(each);
    if (doomed.length > 0) this.shrunkAt = ++this.revision;
    return doomed.length;
  }

  changesAfter(after: number): Changes {
    const whole = after < this.shrunkAt || after > this.revision;
    const changed = [...this.nodes.values()].filter(({ revision }) => whole || revision > after);
    return { revision: this.revision, whole, nodes: changed.map(({ node }) => node) };
  }

  addEchoes(paths: readonly string[], rights: Service): void {
    const echoes = this.liveEchoes();
    if (new Set([...echoes.keys(), ...paths]).size > MAX_ECHOES) {
      throw new RingfenceError("busy", `the app's scene may have ${MAX_ECHOES} echoes; use fewer paths`);
    }
    for (const path of paths) if (!echoes.has(path)) this.echoes.set(path, rights);
  }

  /** An echo ends with the guest that asked for it. */
  liveEchoes(): ReadonlyMap<string, Service> {
    for (const [path, rights] of this.echoes) if (!rights.isLive && !rights.trusted) this.echoes.delete(path);
    return this.echoes;
  }
}
