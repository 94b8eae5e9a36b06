import { randomUUID } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { mkdir, readdir, rename, rm, stat, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { MEBIBYTE } from "../protocol/limits.js";
import { digest } from "./files.js";
import type { Admitted } from "./jobs.js";
import { folderOfPackage, SDK_FOLDER } from "./package-files.js";

const FORMAT = "ringfence program 1";
const MAX_CACHE_BYTES = 512 * MEBIBYTE;
const MAX_CACHE_FILES = 4096;
const DIGEST_LENGTH = 64;

export function defaultCacheFolder(): string {
  const { RINGFENCE_CACHE, XDG_CACHE_HOME } = process.env;
  return RINGFENCE_CACHE || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "ringfence");
}

let tools: string | undefined;

/** Changes with anything that could change a program: admission's code, the SDK and the compilers. */
export function toolsDigest(): string {
  if (tools === undefined) {
    const here = fileURLToPath(new URL(".", import.meta.url));
    const files = [...filesBelow(here, ".js"), ...filesBelow(SDK_FOLDER, ""), join(here, "../protocol/world.js")];
    for (const name of ["assemblyscript", "json-as"]) files.push(join(folderOfPackage(name), "package.json"));
    tools = digest(FORMAT, ...files.map((file) => readFileSync(file)));
  }
  return tools;
}

function filesBelow(folder: string, ending: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      return entry.isDirectory() ? filesBelow(path, ending) : path.endsWith(ending) ? [path] : [];
    })
    .sort();
}

/**
 * Admitted programs on disk: a digest of the rest, a line of JSON, then the module. A cached module
 * runs unchecked, so the folder is used only if nobody else can write to it. It is only a cache:
 * a file that is damaged or cannot be written costs a compile and nothing more.
 */
export class DiskCache {
  constructor(private readonly folder: string) {}

  read(key: string): Admitted | null {
    try {
      const { uid, mode } = statSync(this.folder);
      if (process.getuid && (uid !== process.getuid() || (mode & 0o022) !== 0)) return null;
      const file = readFileSync(join(this.folder, key));
      const content = file.subarray(DIGEST_LENGTH);
      if (file.toString("latin1", 0, DIGEST_LENGTH) !== digest(content)) return null;
      const lineEnd = content.indexOf("\n");
      return { ...JSON.parse(content.toString("utf8", 0, lineEnd)), wasm: content.subarray(lineEnd + 1) };
    } catch {
      return null;
    }
  }

  async write(key: string, { wasm, ...facts }: Admitted): Promise<void> {
    const content = Buffer.concat([Buffer.from(`${JSON.stringify(facts)}\n`), wasm]);
    const draft = join(this.folder, `${key}.${randomUUID()}`);
    try {
      await mkdir(this.folder, { recursive: true, mode: 0o700 });
      await writeFile(draft, [digest(content), content], { mode: 0o600 });
      await rename(draft, join(this.folder, key));
      await this.prune();
    } catch {
      await rm(draft, { force: true }).catch(() => {});
    }
  }

  /** Removes the oldest files past the bounds, and never a file that is not the cache's own. */
  private async prune(): Promise<void> {
    const paths = (await readdir(this.folder)).filter((name) => /^[0-9a-f]{64}(\.|$)/.test(name));
    const files = await Promise.all(paths.map(async (name) => ({ name, ...(await stat(join(this.folder, name))) })));
    let bytes = 0;
    for (const [rank, file] of files.sort((a, b) => b.mtimeMs - a.mtimeMs).entries()) {
      bytes += file.size;
      if (bytes > MAX_CACHE_BYTES || rank >= MAX_CACHE_FILES) await rm(join(this.folder, file.name), { force: true });
    }
  }
}
