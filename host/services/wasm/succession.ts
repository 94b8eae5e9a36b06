import { PathTaken } from "../../broker/authority.js";
import type { Service } from "../../broker/service.js";
import type { Context } from "../built-in.js";
import { standIn } from "./stand-in.js";

export const successionOf = (context: Context): Succession => new Succession(context);

/**
 * A guest keeps its children through a reload, and its new version spawns them again. Where that
 * one's spec differs, it replaces the child: a refusal would make such an edit impossible to reload.
 */
export class Succession {
  /** By parent, the children that another version of it spawned. */
  private readonly inherited = new WeakMap<Service, WeakSet<Service>>();

  constructor(private readonly context: Context) {}

  /** Another version of `parent` takes over the children that it has now. */
  handOver(parent: Service): void {
    if (parent.children.size > 0) this.inherited.set(parent, new WeakSet(parent.children));
  }

  /** The child at `path` that `parent` may replace. */
  inheritedAt(parent: Service, path: string): Service | undefined {
    const child = this.context.broker.directory.owner(path);
    return child && this.inherited.get(parent)?.has(child) ? child : undefined;
  }

  /** The child is now its parent's own. */
  adopt(parent: Service, child: Service): void {
    this.inherited.get(parent)?.delete(child);
  }

  /** Runs a built-in's `spawn`, and runs it again in the place of an inherited child that was in its way. */
  spawnOver(parent: Service, spawn: () => unknown): unknown {
    if (!this.inherited.has(parent)) return spawn();
    return new Promise((resolve) => resolve(spawn())).catch((error) => {
      const child = error instanceof PathTaken && this.inheritedAt(parent, error.path);
      if (!child) throw error;
      this.adopt(parent, child);
      return standIn(this.context.broker, child, () => parent.onItsTime(spawn));
    });
  }
}
