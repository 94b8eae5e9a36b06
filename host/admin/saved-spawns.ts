import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { RingfenceError } from "../protocol/errors.js";
import { isRecord } from "../protocol/fields.js";
import { MEBIBYTE } from "../protocol/limits.js";
import { decodeTextFile } from "../protocol/text-file.js";
import { replacePrivateFile } from "./private-file.js";

export const SPAWNS_FILE = "spawned.json";
const VERSION = 1;
const MAX_FILE_MB = 64;

/** A `spawn` to send again at the next start. */
export interface SavedSpawn {
  /** Where it was mounted. */
  readonly path: string;
  /** The built-in that it was sent to. */
  readonly target: string;
  readonly spec: Readonly<Record<string, unknown>>;
}

/** `spawned.json`: what was spawned through the control API, oldest first. */
export class SavedSpawns {
  private readonly entries = new Map<string, { readonly spawn: SavedSpawn; readonly line: string }>();
  private length = 0;
  private writing: Promise<unknown> = Promise.resolve();
  private nextWrite: Promise<void> | undefined;

  private constructor(readonly file: string) {}

  /** A file that cannot be understood is an error, so that it is never written over. */
  static async open(data: string): Promise<SavedSpawns> {
    const saved = new SavedSpawns(join(data, SPAWNS_FILE));
    for (const spawn of await read(saved.file)) saved.set(spawn);
    return saved;
  }

  get(path: string): SavedSpawn | undefined {
    return this.entries.get(path)?.spawn;
  }

  all(): SavedSpawn[] {
    return [...this.entries.values()].map(({ spawn }) => spawn);
  }

  checkRoom(bytes: number): void {
    if (this.length + bytes <= MAX_FILE_MB * MEBIBYTE) return;
    const fix = "name modules by file instead of sending their bytes, or stop some services";
    throw new RingfenceError("too-large", `the saved specs would pass ${MAX_FILE_MB} MiB; ${fix}`);
  }

  /** One that replaces another keeps its place in the order. */
  set(spawn: SavedSpawn): void {
    const line = JSON.stringify(spawn);
    this.length += line.length - (this.entries.get(spawn.path)?.line.length ?? 0);
    this.entries.set(spawn.path, { spawn, line });
  }

  delete(path: string): void {
    this.length -= this.entries.get(path)?.line.length ?? 0;
    this.entries.delete(path);
  }

  /** Resolves once every change so far is on disk. Changes made during one write share the next. */
  write(): Promise<void> {
    this.nextWrite ??= this.writing.then(() => {
      this.nextWrite = undefined;
      const lines = [...this.entries.values()].map(({ line }) => `\n  ${line}`);
      return replacePrivateFile(this.file, `{"version":${VERSION},"spawns":[${lines.join(",")}\n]}\n`);
    });
    this.writing = this.nextWrite.catch(() => {});
    return this.nextWrite;
  }

  async settled(): Promise<void> {
    await this.writing;
  }
}

async function read(file: string): Promise<readonly SavedSpawn[]> {
  const unreadable = (why: string): RingfenceError =>
    new RingfenceError("invalid", `${file} cannot be read (${why}); repair it, or move it away to start without it`);
  let content: unknown;
  try {
    content = JSON.parse(decodeTextFile(await readFile(file)));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === "ENOENT" || code === "ENOTDIR") return [];
    // A syntax error quotes the text, which may hold credentials.
    throw unreadable(error instanceof SyntaxError ? "it is not JSON" : message);
  }
  const { version, spawns } = isRecord(content) ? content : ({} as Record<string, unknown>);
  if (typeof version === "number" && version > VERSION) {
    throw new RingfenceError("invalid", `${file} was written by a newer Ringfence (format ${version}); upgrade`);
  }
  if (version !== VERSION || !Array.isArray(spawns)) throw unreadable('expected {"version": 1, "spawns": [...]}');
  const bad = spawns.findIndex(
    (each) => typeof each?.path !== "string" || typeof each.target !== "string" || !isRecord(each.spec),
  );
  if (bad >= 0) throw unreadable(`spawns[${bad}] needs a path, a target and a spec`);
  return spawns;
}
