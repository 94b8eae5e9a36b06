import { type Dirent, readdirSync, readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { digest } from "../../admission/files.js";
import type { Service } from "../../broker/service.js";
import { HOST_PATH } from "../../protocol/path.js";
import type { Context, Part } from "../built-in.js";
import { appsOf } from "./apps.js";
import { launcherOf } from "./launcher.js";
import { reloaderOf } from "./reloader.js";

const LOOK_MS = 150;
const MAX_LISTED = 2000;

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
  /** Guests and manifests that failed to reload, with the folder in which any file may hold the cure. */
  private readonly broken = new Map<Service | string, string>();
  private isReloading = false;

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
    return this.context.use(launcherOf).provenance.get(service)?.files ?? [];
  }

  /** Who uses each file: guests, and manifests by their own file's name. */
  private users(): Map<string, (Service | string)[]> {
    const users = new Map<string, (Service | string)[]>();
    const add = (user: Service | string, files: readonly string[]): void => {
      for (const file of files)
        users
          .set(file, users.get(file) ?? [])
          .get(file)
          ?.push(user);
    };
    for (const file of this.context.use(appsOf).byFile.keys()) add(file, [file]);
    for (const service of this.context.broker.directory.services()) add(service, this.filesOf(service));
    for (const [user, folder] of this.broken) add(user, codeFilesIn(folder));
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
    if (this.isReloading) return;
    for (const file of [...this.broken.values()].flatMap(codeFilesIn)) {
      if (!this.files.has(file)) this.files.set(file, { stamp: "", digest: "", unsettled: false });
    }
    const changed = [...this.files].filter(([file, seen]) => hasChanged(file, seen)).map(([file]) => file);
    if (changed.length === 0) return;
    this.isReloading = true;
    const users = this.users();
    const stale = [...new Set(changed.flatMap((file) => users.get(file) ?? []))];
    for (const file of stale) if (typeof file === "string") await this.reload(file);
    await Promise.all(stale.map((user) => typeof user !== "string" && this.reload(user)));
    const used = this.users();
    this.files = new Map([...this.files].filter(([file]) => used.has(file)));
    this.notice(used.keys());
    this.isReloading = false;
  }

  private async reload(user: Service | string): Promise<void> {
    const { context } = this;
    const folder = typeof user === "string" ? dirname(user) : user.app.folder;
    // What is there as the build starts is what it will have seen.
    this.notice(codeFilesIn(folder));
    try {
      if (typeof user === "string") await context.use(appsOf).reload(user);
      else if (user.isLive) await context.use(reloaderOf).reload(user);
      this.broken.delete(user);
    } catch (error) {
      this.broken.set(user, folder);
      this.complain(typeof user === "string" ? HOST_PATH : user.path, error);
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

/** The nearest first, and none from packages or hidden folders. */
function codeFilesIn(root: string): string[] {
  const files: string[] = [];
  const folders = [root];
  let listed = 0;
  for (const folder of folders) {
    for (const entry of entriesOf(folder)) {
      if (++listed > MAX_LISTED) return files;
      if (entry.name[0] === "." || entry.name === "node_modules") continue;
      if (entry.isDirectory()) folders.push(join(folder, entry.name));
      else if (/\.([cm]?[jt]s|wasm)$/.test(entry.name)) files.push(join(folder, entry.name));
    }
  }
  return files;
}

function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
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
