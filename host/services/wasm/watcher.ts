import { dirname } from "node:path";
import type { Service } from "../../broker/service.js";
import { HOST_PATH } from "../../protocol/path.js";
import type { Context, Part } from "../built-in.js";
import { appsOf } from "./apps.js";
import { launcherOf } from "./launcher.js";
import { reloaderOf } from "./reloader.js";
import { codeFilesIn, WatchedFiles } from "./watched-files.js";

const LOOK_MS = 150;

/** What is made from files: a guest, or an app by its manifest's name. */
type User = Service | string;

export const watcherOf = (context: Context): Watcher => new Watcher(context);

/** Reloads guests and manifests when the content of their files changes. */
export class Watcher implements Part {
  private readonly files = new WatchedFiles();
  private timer: NodeJS.Timeout | undefined;
  /** Those that may differ from their files. Each is checked once those have stayed still for one look. */
  private readonly suspects = new Set<User>();
  /** Those that failed to reload. Any file in their folder may hold the cure. */
  private readonly broken = new Set<User>();
  private isReloading = false;

  constructor(private readonly context: Context) {
    context.use(launcherOf).onLaunched = (service) => this.follow(service);
    context.use(appsOf).onLoaded = (file) => this.follow(file);
  }

  setWatching(on: boolean): void {
    clearInterval(this.timer);
    this.timer = on && !this.context.isClosing ? setInterval(() => this.look(), LOOK_MS).unref() : undefined;
    for (const user of this.users()) this.follow(user);
  }

  quiesce(): void {
    this.setWatching(false);
  }

  /** Its files were read before they were watched, and may have been saved in between. */
  private follow(user: User): void {
    this.broken.delete(user);
    if (this.timer === undefined || this.filesOf(user).length === 0) return;
    this.files.add(this.filesOf(user));
    this.suspects.add(user);
  }

  private users(): User[] {
    return [...this.context.use(appsOf).byFile.keys(), ...this.context.broker.directory.services()];
  }

  private filesOf(user: User): readonly string[] {
    return typeof user === "string" ? [user] : (this.context.use(launcherOf).provenance.get(user)?.files ?? []);
  }

  private usersByFile(): Map<string, User[]> {
    const byFile = new Map<string, User[]>();
    for (const user of this.users()) {
      const cures = this.broken.has(user) ? codeFilesNear([user]) : [];
      for (const file of [...this.filesOf(user), ...cures]) {
        const users = byFile.get(file) ?? [];
        users.push(user);
        byFile.set(file, users);
      }
    }
    return byFile;
  }

  private async look(): Promise<void> {
    if (this.isReloading) return;
    const { files, suspects, broken } = this;
    for (const user of broken) if (hasEnded(user)) broken.delete(user);
    files.add(codeFilesNear(broken), { asNew: true });
    const changed = files.look();
    if (changed.length === 0 && suspects.size === 0) return;
    const byFile = this.usersByFile();
    const unsettled = new Set(changed.flatMap((file) => byFile.get(file) ?? []));
    // Should a build fail, what is saved while it runs must count as a change.
    files.add(codeFilesNear(unsettled));
    const due = [...suspects].filter((user) => !unsettled.has(user));
    suspects.clear();
    for (const user of unsettled) suspects.add(user);
    this.isReloading = true;
    for (const user of due) if (typeof user === "string") await this.reload(user);
    await Promise.all(due.map((user) => typeof user !== "string" && this.reload(user)));
    this.isReloading = false;
    files.add(codeFilesNear(broken));
    if (suspects.size === 0) files.keepOnly(this.usersByFile());
  }

  private async reload(user: User): Promise<void> {
    const { context } = this;
    // One that failed is reloaded even as it was, so that the log shows that all is well again.
    const options = { ifChanged: !this.broken.has(user) };
    try {
      if (typeof user === "string") await context.use(appsOf).reload(user, options);
      else if (user.isLive) await context.use(reloaderOf).reload(user, options);
      this.broken.delete(user);
    } catch (error) {
      if (hasEnded(user)) return;
      this.broken.add(user);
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

function hasEnded(user: User): boolean {
  return typeof user !== "string" && !user.isLive;
}

function codeFilesNear(users: Iterable<User>): string[] {
  const folders = new Set([...users].map((user) => (typeof user === "string" ? dirname(user) : user.app.folder)));
  return [...folders].flatMap(codeFilesIn);
}
