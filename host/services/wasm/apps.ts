import { resolve } from "node:path";
import type { Service } from "../../broker/service.js";
import { type Entry, type Manifest, readManifest, readManifestFile } from "../../manifest/manifest.js";
import { Fields } from "../../protocol/fields.js";
import type { Message } from "../../protocol/message.js";
import type { Context } from "../built-in.js";
import { blame, fingerprintOf, launcherOf } from "./launcher.js";
import { bringUp, type LoadedApp, loadForGuest, type Plan, planOf, senderFor } from "./load.js";
import { reloaderOf } from "./reloader.js";
import { standIn } from "./stand-in.js";

interface Running {
  readonly sender: Service;
  plan: Plan;
}

export const appsOf = (context: Context): Apps => new Apps(context);

/** The apps that the host has loaded. Those from files can be brought in line with their files again. */
export class Apps {
  readonly byFile = new Map<string, Running>();
  onLoaded: () => void = () => {};
  private readonly senders = new Set<Service>();

  constructor(private readonly context: Context) {}

  /** The body is `{file}` or `{manifest}`. */
  async load(message: Message, requester: Service): Promise<LoadedApp> {
    const { context } = this;
    const { app, trusted } = requester;
    const fields = new Fields(message.json(), trusted ? ["file", "manifest"] : ["manifest"]);
    const name = fields.string("file");
    const file = name === undefined ? undefined : resolve(app.folder, name);
    const given = file ?? fields.raw("manifest") ?? fields.missing("manifest", '{ cart: { module: "cart.ts" } }');
    const place = { folder: app.folder, path: trusted ? "/" : app.path, environment: trusted ? process.env : null };
    const manifest = file ? readManifestFile(file) : readManifest(given, place);
    if (!trusted) return { path: manifest.path, services: await loadForGuest(context, manifest, requester, message) };
    const sender = senderFor(context, manifest);
    try {
      const plan = planOf(context, manifest, sender);
      const services = await bringUp(context, plan, sender);
      if (file) this.byFile.set(file, { sender, plan });
      this.onLoaded();
      return { path: manifest.path, services };
    } finally {
      this.senders.add(sender);
      this.forgetEnded();
    }
  }

  /** Reads a manifest again and changes what differs. A mistake in it, or a failed build, changes nothing. */
  async reload(file: string): Promise<void> {
    const running = this.byFile.get(file);
    if (!running) return;
    const manifest = readManifestFile(file);
    const { sender } = running;
    if (manifest.path !== sender.app.path)
      throw new Error(`its path changed to ${manifest.path}; restart to move the app`);
    const { app } = sender;
    const shared = { contacts: app.contacts, limits: app.limits };
    Object.assign(app, { contacts: manifest.contacts, limits: manifest.limits });
    try {
      await this.apply(running, manifest);
    } catch (error) {
      Object.assign(app, shared);
      throw error;
    }
  }

  private async apply(running: Running, manifest: Manifest): Promise<void> {
    const { context } = this;
    const { directory, registry } = context.broker;
    const { sender, plan: old } = running;
    const launcher = context.use(launcherOf);
    const plan = planOf(context, manifest, sender);
    const own = (path: string): Service | undefined => {
      const service = directory.owner(path);
      return service?.app === sender.app && service.parent === null ? service : undefined;
    };
    await Promise.all(plan.guests.map((spec) => launcher.admit(spec, sender)));

    // A path that changes hands between a guest and a built-in is freed first.
    const guestPaths = new Set(plan.guests.map(({ path }) => path));
    const mountPaths = new Set(plan.mounts.map(({ listen }) => listen));
    const freed = [
      ...old.mounts.filter(({ listen }) => guestPaths.has(listen)).map(({ listen }) => listen),
      ...old.guests.map(({ path }) => path).filter((path) => mountPaths.has(path)),
    ];
    await Promise.all(freed.map(own).map((service) => service && registry.stop(service)));

    const guests = plan.guests.filter(({ path }) => !own(path));
    const kept = plan.guests.filter((spec) => !guests.includes(spec));
    const changedMounts = plan.mounts.filter((entry) => own(entry.listen) && !isAmong(entry, old.mounts));
    await bringUp(context, { guests, mounts: plan.mounts.filter(({ listen }) => !own(listen)), messages: [] }, sender);
    for (const entry of changedMounts) await this.remount(own(entry.listen) as Service, entry, running);
    for (const spec of kept) {
      const service = own(spec.path) as Service;
      const known = launcher.provenance.get(service);
      if (known && fingerprintOf(known.spec) !== fingerprintOf(spec))
        await context.use(reloaderOf).reload(service, spec);
    }
    const dropped = [...old.guests.map(({ path }) => path), ...old.mounts.map(({ listen }) => listen)];
    const gone = dropped.filter((path) => !guestPaths.has(path) && !mountPaths.has(path)).map(own);
    await Promise.all(gone.map((service) => service && registry.stop(service)));
    running.plan = plan;
    await bringUp(
      context,
      { guests: [], mounts: [], messages: plan.messages.filter((entry) => !isAmong(entry, old.messages)) },
      sender,
    );
  }

  /** What is sent to the path meanwhile waits for the new service. If that is refused, the old one returns. */
  private async remount(service: Service, entry: Entry, running: Running): Promise<void> {
    const { post } = this.context.broker;
    const spawn = ({ target, command, body }: Entry): Promise<unknown> =>
      post.invoke(running.sender, target, command, body);
    const old = running.plan.mounts.find(({ listen }) => listen === entry.listen);
    await standIn(this.context.broker, service, async () => {
      try {
        await spawn(entry);
      } catch (error) {
        if (old) await spawn(old);
        blame(entry)(error);
      }
    });
    running.plan = { ...running.plan, mounts: running.plan.mounts.map((each) => (each === old ? entry : each)) };
  }

  /** An app with no service left has nobody to act for, unless its file may bring some back. */
  private forgetEnded(): void {
    const { directory, registry } = this.context.broker;
    const needed = new Set(
      [...directory.services(), ...[...this.byFile.values()].map(({ sender }) => sender)].map(({ app }) => app),
    );
    for (const sender of this.senders) {
      if (needed.has(sender.app)) continue;
      registry.forget(sender);
      this.senders.delete(sender);
    }
  }
}

function isAmong(entry: Entry, entries: readonly Entry[]): boolean {
  const spell = ({ target, command, body }: Entry): string => JSON.stringify([target, command, body]);
  return entries.some((each) => spell(each) === spell(entry));
}
