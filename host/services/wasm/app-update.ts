import type { Service } from "../../broker/service.js";
import type { Entry } from "../../manifest/manifest.js";
import type { Context } from "../built-in.js";
import { blame, launcherOf } from "./launcher.js";
import { bringUp, type Plan } from "./load.js";
import { reloaderOf } from "./reloader.js";
import { type GuestSpec, withLaunches } from "./spec.js";
import { standIn } from "./stand-in.js";

/** An app that the host has loaded, and the plan that it last had. */
export interface RunningApp {
  readonly sender: Service;
  plan: Plan;
  /** Of the manifest that it is wholly in line with, if there is one. */
  text?: string;
  /** One update follows another. */
  lastUpdate?: Promise<unknown>;
}

/** Brings a running app in line with a new plan, touching only what differs. */
export class AppUpdate {
  private readonly old: Plan;

  constructor(
    private readonly context: Context,
    private readonly app: RunningApp,
    private readonly plan: Plan,
    /** What a built-in mounts takes the app's limits as it is spawned. */
    private readonly hasNewLimits: boolean,
  ) {
    this.old = app.plan;
  }

  /** Everything is built first, so a compile error changes nothing. */
  async run(): Promise<void> {
    const { context, app, plan, old } = this;
    const launcher = context.use(launcherOf);
    const specs = withLaunches(plan.guests);
    const entries = new Set(plan.guests);
    const running = new Map(specs.map((spec) => [spec, this.ownGuest(spec.path)]));
    // A launched contact that someone else runs is theirs.
    const isNew = ({ path }: GuestSpec): boolean => !context.broker.directory.owner(path);
    const built = specs.filter((spec) => entries.has(spec) || running.get(spec) || isNew(spec));
    await Promise.all(built.map((spec) => launcher.admit(spec, app.sender)));
    await this.addAndDropMounts(plan.guests.filter((spec) => !running.get(spec)));
    await launcher.launch({ specs: [], contacts: specs.slice(entries.size), requester: app.sender });
    for (const [spec, service] of running) {
      if (service?.isLive) await context.use(reloaderOf).reload(service, { spec, ifChanged: true });
    }
    const wanted = new Set([...specs.map(({ path }) => path), ...plan.mounts.map(({ listen }) => listen)]);
    await this.stop(old.guests.map(({ path }) => path).filter((path) => !wanted.has(path)));
    app.plan = plan;
    const messages = plan.messages.filter((entry) => !isAmong(entry, old.messages));
    await bringUp(context, { guests: [], mounts: [], messages }, app.sender);
  }

  /** What is dropped goes first, since something new may want its path or its route. */
  private async addAndDropMounts(guests: readonly GuestSpec[]): Promise<void> {
    const { context, app, plan, old } = this;
    const mountPaths = new Set(plan.mounts.map(({ listen }) => listen));
    const dropped = old.mounts.filter(({ listen }) => !mountPaths.has(listen) && this.own(listen));
    const displaced = withLaunches(old.guests).filter(({ path }) => mountPaths.has(path) && this.ownGuest(path));
    await this.stop([...dropped.map(({ listen }) => listen), ...displaced.map(({ path }) => path)]);
    const changed = plan.mounts.filter(
      (entry) => this.own(entry.listen) && (this.hasNewLimits || !isAmong(entry, old.mounts)),
    );
    const mounts = plan.mounts.filter(({ listen }) => !this.own(listen));
    try {
      await bringUp(context, { guests, mounts, messages: [] }, app.sender);
    } catch (error) {
      await bringUp(context, { guests: displaced, mounts: dropped, messages: [] }, app.sender);
      throw error;
    }
    app.plan = { ...old, guests: [...old.guests, ...guests], mounts: [...old.mounts, ...mounts] };
    for (const entry of changed) await this.remount(entry);
  }

  /** If the new spec is refused, the old one returns. */
  private async remount(entry: Entry): Promise<void> {
    const { context, app } = this;
    const spawn = ({ target, command, body }: Entry): Promise<unknown> =>
      context.broker.post.invoke(app.sender, target, command, body);
    const old = app.plan.mounts.find(({ listen }) => listen === entry.listen);
    await standIn(context.broker, this.own(entry.listen) as Service, async () => {
      try {
        await spawn(entry);
      } catch (error) {
        if (old) await spawn(old);
        blame(entry)(error);
      }
    });
    app.plan = { ...app.plan, mounts: app.plan.mounts.map((each) => (each === old ? entry : each)) };
  }

  private own(path: string): Service | undefined {
    const service = this.context.broker.directory.owner(path);
    return service?.app === this.app.sender.app && service.parent === null ? service : undefined;
  }

  private ownGuest(path: string): Service | undefined {
    const service = this.own(path);
    const provenance = service && this.context.use(launcherOf).provenance.get(service);
    return provenance?.requester === this.app.sender ? service : undefined;
  }

  private async stop(paths: readonly string[]): Promise<void> {
    const { registry } = this.context.broker;
    await Promise.all(paths.map((path) => this.own(path)).map((service) => service && registry.stop(service)));
  }
}

function isAmong(entry: Entry, entries: readonly Entry[]): boolean {
  const spell = ({ target, command, body }: Entry): string => JSON.stringify([target, command, body]);
  return entries.some((each) => spell(each) === spell(entry));
}
