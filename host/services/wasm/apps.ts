import { basename, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Service } from "../../broker/service.js";
import { readManifest, readManifestFile } from "../../manifest/manifest.js";
import { RingfenceError } from "../../protocol/errors.js";
import { Fields } from "../../protocol/fields.js";
import type { Message } from "../../protocol/message.js";
import { HOST_PATH } from "../../protocol/path.js";
import { printable, quote } from "../../protocol/text.js";
import type { Context } from "../built-in.js";
import { AppUpdate, type RunningApp } from "./app-update.js";
import { bringUp, type LoadedApp, loadForGuest, planOf, senderFor } from "./load.js";

export const appsOf = (context: Context): Apps => new Apps(context);

/** The apps that the host has loaded. Those from files can be brought in line with their files again. */
export class Apps {
  readonly byFile = new Map<string, RunningApp>();
  onLoaded: (file: string) => void = () => {};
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
    const { directory, registry } = context.broker;
    const sender = senderFor(context, manifest);
    const services = (): Service[] => directory.services().filter(({ app }) => app === sender.app);
    try {
      const plan = planOf(context, manifest, sender);
      await bringUp(context, plan, sender);
      if (file) {
        this.byFile.set(file, { sender, plan, text: manifest.text });
        this.onLoaded(file);
      }
      return { path: manifest.path, services: services().map(({ path }) => path) };
    } catch (error) {
      // The contacts that its guests launched as they started would outlive them.
      await Promise.all(services().map((service) => registry.stop(service)));
      throw error;
    } finally {
      this.senders.add(sender);
      this.forgetEnded();
    }
  }

  /** Reads a manifest again and changes what differs. A mistake in it, or a failed build, changes nothing. */
  reload(file: string, { ifChanged = false } = {}): Promise<void> {
    const running = this.byFile.get(file);
    if (!running) throw new RingfenceError("not-found", `file: no app was loaded from ${quote(file)}; load it first`);
    const updated = Promise.resolve(running.lastUpdate).then(() => this.update(running, file, ifChanged));
    running.lastUpdate = updated.catch(() => {});
    return updated;
  }

  private async update(running: RunningApp, file: string, ifChanged: boolean): Promise<void> {
    const { context } = this;
    const manifest = readManifestFile(file);
    if (ifChanged && manifest.text === running.text) return;
    const { sender } = running;
    const { app } = sender;
    const name = printable(basename(file));
    if (manifest.path !== app.path) {
      throw new RingfenceError("invalid", `${name}: path: it was ${app.path}; restart the host to move the app`);
    }
    const shared = { contacts: app.contacts, limits: app.limits };
    const hasNewLimits = !isDeepStrictEqual(app.limits, manifest.limits);
    Object.assign(app, { contacts: manifest.contacts, limits: manifest.limits });
    running.text = undefined;
    try {
      await new AppUpdate(context, running, planOf(context, manifest, sender), hasNewLimits).run();
    } catch (error) {
      Object.assign(app, shared);
      throw error;
    }
    running.text = manifest.text;
    context.broker.logs.write("info", HOST_PATH, `applied ${name}`);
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
