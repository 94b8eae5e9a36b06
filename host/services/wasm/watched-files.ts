import { type Dirent, readdirSync, statSync } from "node:fs";
import { join } from "node:path";

const MAX_LISTED = 2000;

/**
 * Tells which files may have changed. It polls by name: the files are few and known, and that
 * sees alike a write in place, a save by rename, a moved link and a network drive.
 */
export class WatchedFiles {
  /** What `stat` said of each at the last look. */
  private readonly stamps = new Map<string, string>();

  /** Watches them from now on. With `asNew`, those that were not watched count as changed at the next look. */
  add(files: Iterable<string>, { asNew = false } = {}): void {
    for (const file of files) if (!this.stamps.has(file)) this.stamps.set(file, asNew ? "" : stampOf(file));
  }

  keepOnly(files: ReadonlyMap<string, unknown>): void {
    for (const file of this.stamps.keys()) if (!files.has(file)) this.stamps.delete(file);
  }

  /** Those that changed since the last look. */
  look(): string[] {
    const changed: string[] = [];
    for (const [file, before] of this.stamps) {
      const stamp = stampOf(file);
      if (stamp !== before) changed.push(file);
      this.stamps.set(file, stamp);
    }
    return changed;
  }
}

/** The nearest first, and none from packages or hidden folders. */
export function codeFilesIn(root: string): string[] {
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

function stampOf(file: string): string {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}` : "";
  } catch {
    return "";
  }
}
