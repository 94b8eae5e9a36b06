import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

/** Returns a function that names a new data folder, which does not exist yet. All go when the file's tests end. */
export function dataFolders() {
  const root = mkdtempSync(join(tmpdir(), "ringfence-data-"));
  let count = 0;
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return () => join(root, String(count++));
}
