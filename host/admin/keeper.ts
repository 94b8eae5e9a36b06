import { type Fault, isFault, RingfenceError, toFault } from "../protocol/errors.js";
import { Reply } from "../protocol/message.js";
import { BROKER_PATH, covers, resolvePath, WASM_PATH } from "../protocol/path.js";
import type { Context } from "../services/built-in.js";
import { standIn } from "../services/wasm/stand-in.js";
import type { SavedSpawn, SavedSpawns } from "./saved-spawns.js";
import { withFilesIn } from "./spec-files.js";
import type { Call } from "./verbs.js";

/** What came of the saved spawns at a start. */
export interface Restored {
  readonly restored: readonly string[];
  readonly failed: readonly (Fault & { readonly path: string })[];
}

/** Sends the control API's invokes, and keeps what they spawn for the next start. */
export class Keeper {
  /** Why a saved spawn did not come back. */
  readonly failures = new WeakMap<SavedSpawn, Fault>();
  /** What the last run left. More may be spawned, and saved, while the manifest loads. */
  private readonly inherited: SavedSpawn[];
  private readonly editing = new Set<string>();

  constructor(
    private readonly context: Context,
    readonly saved: SavedSpawns,
  ) {
    this.inherited = saved.all();
  }

  async invoke(call: Call): Promise<Reply> {
    const target = resolvePath(call.target, "/", "target");
    if (call.command === "spawn" && covers("/services/**", target)) return this.spawn({ ...call, target });
    if (call.command === "stop" && (target === WASM_PATH || target === BROKER_PATH)) return this.stop(call);
    return this.send(call);
  }

  /** One that fails is tried again if another came up after it, since it may have needed that one. */
  async restore(): Promise<Restored> {
    const { logs } = this.context.broker;
    const restored: string[] = [];
    const triedAt = new Map<SavedSpawn, number>();
    for (let due = this.inherited.splice(0); due.length > 0; ) {
      for (const spawn of due) {
        triedAt.delete(spawn);
        if (this.context.isClosing || this.saved.get(spawn.path) !== spawn) continue;
        try {
          await this.revive(spawn);
          restored.push(spawn.path);
        } catch {
          triedAt.set(spawn, restored.length);
        }
      }
      due = [...triedAt].filter(([, count]) => count < restored.length).map(([spawn]) => spawn);
    }
    const failed = [...triedAt.keys()].map((spawn) => ({ path: spawn.path, ...(this.failures.get(spawn) as Fault) }));
    for (const { path, code, message } of failed) {
      logs.write("error", path, `it did not come back, and stays saved until you stop it: ${code}: ${message}`);
    }
    return { restored, failed };
  }

  /**
   * Replaces a saved service by one whose spec has these keys changed, or with null removed.
   * Messages to it wait meanwhile. If the new spec is refused, the old service returns.
   */
  async edit(path: string, changes: Record<string, unknown>): Promise<void> {
    const { broker } = this.context;
    const old = this.savedAt(path);
    if ("listen" in changes) throw new RingfenceError("invalid", "listen: an edit cannot move it; spawn another");
    this.checkNotEditing(path);
    const merged = Object.entries({ ...old.spec, ...changes }).filter(([, value]) => value !== null);
    const spawn = { ...old, spec: withFilesIn(broker.registry.host.app.folder, Object.fromEntries(merged)) };
    this.saved.checkRoom(JSON.stringify(changes).length);
    // If it did not come back, whoever is at its path is somebody else.
    const service = this.failures.has(old) ? undefined : broker.directory.owner(path);
    const replace = async (): Promise<void> => {
      try {
        await this.revive(spawn);
      } catch (error) {
        if (service) await this.revive(old);
        throw error;
      }
    };
    this.editing.add(path);
    try {
      await (service ? standIn(broker, service, replace) : replace());
      await this.keep(spawn);
    } finally {
      this.editing.delete(path);
    }
  }

  /** Drops a saved spec and stops nothing, since what runs at its path may be a manifest's. */
  async forget(path: string): Promise<void> {
    this.savedAt(path);
    this.checkNotEditing(path);
    this.saved.delete(path);
    await this.write(`${path} will return after a restart`);
  }

  private savedAt(path: string): SavedSpawn {
    const spawn = this.saved.get(path);
    if (spawn) return spawn;
    const fix = "a manifest's service is changed in its manifest";
    throw new RingfenceError("not-found", `nothing was spawned at ${path} from the CLI or the dashboard; ${fix}`);
  }

  private checkNotEditing(path: string): void {
    if (this.editing.has(path)) throw new RingfenceError("busy", `${path} is being edited; try again`);
  }

  private async revive(spawn: SavedSpawn): Promise<void> {
    const { post, registry } = this.context.broker;
    try {
      await post.invoke(registry.host, spawn.target, "spawn", spawn.spec);
      this.failures.delete(spawn);
    } catch (error) {
      this.failures.set(spawn, toFault(error));
      throw error;
    }
  }

  /** Resolves once it is on disk. */
  private async keep(spawn: SavedSpawn): Promise<void> {
    this.saved.set(spawn);
    await this.write(`${spawn.path} is running, but was not saved for the next start`);
  }

  /** A spawn that outlived its deadline would be running and not saved, so it gets only the built-in's own. */
  private async spawn(call: Call): Promise<Reply> {
    this.saved.checkRoom(call.body.length);
    const reply = await this.send({ ...call, options: { ...call.options, timeoutMs: undefined } });
    const spec = withFilesIn(this.context.broker.registry.host.app.folder, JSON.parse(call.body.toString()));
    // A channel's default path follows its route, which an edit may change.
    const path = reply.text();
    await this.keep({ path, target: call.target, spec: { ...spec, listen: path } });
    return reply;
  }

  private async stop(call: Call): Promise<Reply> {
    const spawn = this.saved.get(pathIn(call.body));
    if (!spawn) return this.send(call);
    this.checkNotEditing(spawn.path);
    // One that did not come back has only its record to lose.
    const reply = await this.send(call).catch((error) =>
      isFault(error, "not-found") ? Reply.of() : Promise.reject(error),
    );
    // The path is free before the stop is over, and may have been spawned again.
    if (this.saved.get(spawn.path) === spawn) this.saved.delete(spawn.path);
    await this.write(`${spawn.path} has stopped, but will return after a restart`);
    return reply;
  }

  private send({ target, command, body, options }: Call): Promise<Reply> {
    const { post, registry } = this.context.broker;
    return post.invoke(registry.host, target, command, body, options);
  }

  private async write(consequence: string): Promise<void> {
    try {
      await this.saved.write();
    } catch (error) {
      const why = `${this.saved.file} cannot be written (${(error as Error).message})`;
      throw new RingfenceError("failed", `${consequence}: ${why}`);
    }
  }
}

/** The path that a `stop` names. The built-in says what is wrong with a body that names none. */
function pathIn(body: Buffer): string {
  try {
    return resolvePath(JSON.parse(body.toString()).path, "/");
  } catch {
    return "";
  }
}
