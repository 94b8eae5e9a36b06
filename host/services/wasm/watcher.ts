import { readFileSync, statSync } from "node:fs";
import { digest } from "../../admission/files.js";
import type { Service } from "../../broker/service.js";
import { HOST_PATH } from "../../protocol/path.js";
import type { Context, Part } from "../built-in.js";
import { appsOf } from "./apps.js";
import { launcherOf } from "./launcher.js";
import { reloaderOf } from "./reloader.js";

const LOOK_MS = 150;

interface Seen {
  /** What `stat` said at the last look. */
  stamp: string;
  /** The content that was last acted on. */
  digest: string;
  /** It changed at the last look, and may still be being written. */
  unsettled: boolean;
}

export const watcherOf = (context: Context): Watcher => new Watcher(context);

/**
 * Reloads guests and manifests when their files change. It polls by name: the files are few and
 * known, and that sees alike a write in place, a save by rename, a moved link and a network drive.
 */
export class Watcher implements Part {
  private files = new Map<string, Seen>();
  private timer: NodeJS.Timeout | undefined;
  /** Guests whose last build failed. It may have failed in a file that they did not use before. */
  private readonly broken = new Map<Service, readonly string[]>();
  private isBusy = false;

  constructor(private readonly context: Context) {
    context.use(launcherOf).onLaunched = (service) => this.notice(this.filesOf(service));
    context.use(appsOf).onLoaded = () => this.notice(context.use(appsOf).byFile.keys());
  }

  setWatching(on: boolean): void {
    clearInterval(this.timer);
    this.timer = on && !this.context.isClosing ? setInterval(() => this.look(), LOOK_MS).unref() : undefined;
    this.notice(this.users().keys());
  }

  quiesce(): void {
    this.setWatching(false);
  }

  private filesOf(service: Service): readonly string[] {
    return [
      ...(this.context.use(launcherOf).provenance.get(service)?.files ?? []),
      ...(this.broken.get(service) ?? []),
    ];
  }

  /** Who uses each file: guests, or for a manifest nobody. */
  private users(): Map<string, Service[]> {
    const users = new Map<string, Service[]>();
    for (const file of this.context.use(appsOf).byFile.keys()) users.set(file, []);
    for (const service of this.context.broker.directory.services()) {
      for (const file of this.filesOf(service))
        users
          .set(file, users.get(file) ?? [])
          .get(file)
          ?.push(service);
    }
    return users;
  }

  private notice(files: Iterable<string>): void {
    if (this.timer === undefined) return;
    for (const file of files) {
      if (!this.files.has(file))
        this.files.set(file, { stamp: stampOf(file), digest: digestOf(file), unsettled: false });
    }
  }

  private async look(): Promise<void> {
    if (this.isBusy) return;
    const changed = [...this.files].filter(([file, seen]) => hasChanged(file, seen)).map(([file]) => file);
    if (changed.length === 0) return;
    this.isBusy = true;
    const { context } = this;
    const users = this.users();
    for (const file of changed) {
      if (context.use(appsOf).byFile.has(file))
        await context
          .use(appsOf)
          .reload(file)
          .catch((error) => this.complain(HOST_PATH, error));
    }
    await Promise.all(
      [...new Set(changed.flatMap((file) => users.get(file) ?? []))].map((service) => this.reload(service)),
    );
    for (const service of this.broken.keys()) if (!service.isLive) this.broken.delete(service);
    const used = this.users();
    this.files = new Map([...this.files].filter(([file]) => used.has(file)));
    this.notice(used.keys());
    this.isBusy = false;
  }

  private async reload(service: Service): Promise<void> {
    try {
      if (service.isLive) await this.context.use(reloaderOf).reload(service);
      this.broken.delete(service);
    } catch (error) {
      this.broken.set(service, (error as { files?: readonly string[] }).files ?? []);
      this.complain(service.path, error);
    }
  }

  private complain(path: string, error: unknown): void {
    const { logs } = this.context.broker;
    if (this.context.isClosing) return;
    const [first, ...rest] = (error as Error).message.split("\n");
    logs.write("error", path, `not reloaded, so the old version serves on: ${first}`);
    for (const line of rest) logs.write("error", path, line);
  }
}

/** True once a file has new content and has stayed still for one look. */
function hasChanged(file: string, seen: Seen): boolean {
  const stamp = stampOf(file);
  const wasUnsettled = seen.unsettled;
  seen.unsettled = stamp !== seen.stamp;
  seen.stamp = stamp;
  if (seen.unsettled || !wasUnsettled) return false;
  const before = seen.digest;
  seen.digest = digestOf(file);
  return seen.digest !== before;
}

function stampOf(file: string): string {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : "";
  } catch {
    return "";
  }
}

function digestOf(file: string): string {
  try {
    return statSync(file).isFile() ? digest(readFileSync(file)) : "";
  } catch {
    return "";
  }
}
