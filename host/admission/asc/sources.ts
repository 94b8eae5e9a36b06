import { existsSync, realpathSync } from "node:fs";
import { dirname, join, posix, sep } from "node:path";
import { decodeTextFile } from "../../protocol/text-file.js";
import { digest, isInside, readInside } from "../files.js";
import { folderOfPackage, SDK_FOLDER } from "../package-files.js";

/** What asc sees as the app's folder. It stands for nothing on disk, so no message shows a real path. */
export const ROOT = "/app";

const MAX_FILES = 2048;
const MAX_TOTAL_BYTES = 32 * 1024 * 1024;
const PACKAGE_FILE = /^(?:.*\/)?node_modules\/((?:@[^/]+\/)?[^/]+)\/(.+)$/;

/** A file that a compile looked for, and the digest of what it found. */
export type Dependency = readonly [name: string, digest: string | null];

/** The host supplies these packages to every guest, whatever the guest has installed. */
function suppliedFile(packageName: string, file: string): [folder: string, file: string] | undefined {
  if (packageName === "ringfence") return [SDK_FOLDER, posix.relative("guest-sdk", file)];
  if (packageName === "json-as") return [folderOfPackage(packageName), file];
  if (packageName === "xjb-as") return [folderOfPackage(packageName, folderOfPackage("json-as")), file];
  return undefined;
}

/**
 * Reads the source that asc calls `name`, a path below `ROOT`, or returns null. Only `.ts` files
 * can be read, and only from the app's folder, from the packages that Node would find from there,
 * and from the SDK. Links are followed before the check.
 */
export function readSource(folder: string, name: string): Uint8Array | null {
  if (!name.endsWith(".ts") || name.startsWith("../")) return null;
  const [, packageName, file] = PACKAGE_FILE.exec(name) ?? [];
  if (packageName === undefined) return readInside(folder, name);
  const supplied = suppliedFile(packageName, file);
  if (supplied) return readInside(...supplied);
  const nested = join(folder, name.slice(0, -file.length));
  if (name.startsWith("node_modules/") && existsSync(nested))
    return readFromPackage(folder, name.slice(0, -file.length), packageName, file);
  for (let above = folder; ; above = dirname(above)) {
    const installed = join("node_modules", packageName);
    if (existsSync(join(above, installed))) return readFromPackage(above, installed, packageName, file);
    if (above === dirname(above)) return null;
  }
}

/** A link in `node_modules` may lead anywhere, so one that leaves `base` must lead to the package it names. */
function readFromPackage(base: string, installed: string, packageName: string, file: string): Uint8Array | null {
  const root = join(base, installed);
  try {
    if (!isInside(realpathSync.native(base), realpathSync.native(root))) {
      const manifest = readInside(root, "package.json");
      if (!manifest || JSON.parse(decodeTextFile(manifest)).name !== packageName) return null;
    }
  } catch {
    return null;
  }
  return readInside(root, file);
}

/** The files of one compile, as asc asks for them. */
export class Sources {
  private readonly seen = new Map<string, string | null>();
  private totalBytes = 0;

  constructor(private readonly folder: string) {}

  /** The guest's own files that were looked for. The SDK's are covered by the tools' digest. */
  get dependencies(): Dependency[] {
    return [...this.seen];
  }

  read(file: string, directory: string): string | null {
    const name = posix.relative(ROOT, posix.resolve(toPosix(directory), toPosix(file)));
    const bytes = readSource(this.folder, name);
    const [, packageName, inPackage] = PACKAGE_FILE.exec(name) ?? [];
    const isOwn = !(packageName && suppliedFile(packageName, inPackage));
    if (isOwn && name.endsWith(".ts") && !name.startsWith("../")) {
      this.seen.set(name, bytes && digest(bytes));
      this.totalBytes += bytes?.length ?? 0;
      if (this.seen.size > MAX_FILES || this.totalBytes > MAX_TOTAL_BYTES) {
        throw new Error(`a guest may have ${MAX_FILES} source files and 32 MiB of them at most`);
      }
    }
    return bytes && decodeTextFile(bytes);
  }
}

function toPosix(path: string): string {
  return path
    .replace(/^[A-Za-z]:/, "")
    .split(sep)
    .join("/");
}
