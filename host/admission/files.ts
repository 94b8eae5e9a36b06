import { createHash } from "node:crypto";
import { readFileSync, realpathSync, statSync } from "node:fs";
import { isAbsolute, relative, resolve, sep } from "node:path";
import { RingfenceError } from "../protocol/errors.js";
import { MEBIBYTE } from "../protocol/limits.js";
import { rejected } from "./wasm/binary.js";

export const MAX_MODULE_BYTES = 16 * MEBIBYTE;

export function digest(...parts: (string | Uint8Array)[]): string {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(`${part.length}:`).update(part);
  return hash.digest("hex");
}

export function isInside(folder: string, file: string): boolean {
  const way = relative(folder, file);
  return way !== ".." && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

export function checkModuleSize(bytes: number): void {
  if (bytes > MAX_MODULE_BYTES) throw rejected(`the module is ${bytes} bytes; keep it to 16 MiB`);
}

/** Null unless it is a readable, regular file: a pipe or a device could block the thread for ever. */
export function readRegular(file: string): Uint8Array | null {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (!stats?.isFile()) return null;
    checkModuleSize(stats.size);
    return readFileSync(file);
  } catch (error) {
    if (error instanceof RingfenceError) throw error;
    return null;
  }
}

/** As `readRegular`, but null also if the file, with links followed, lies outside `folder`. */
export function readInside(folder: string, name: string): Uint8Array | null {
  let real: string;
  try {
    real = realpathSync.native(resolve(folder, name));
    if (!isInside(realpathSync.native(folder), real)) return null;
  } catch {
    return null;
  }
  return readRegular(real);
}
