// Killing a process cannot show a missing fsync, since the kernel still holds what was written.

import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { dataFolders } from "./folders.js";

const newFolder = dataFolders();
const canTrace = spawnSync("strace", ["-o", "/dev/null", "true"]).status === 0;

const PROGRAM = `
  import { existsSync } from "node:fs";
  import { SqliteStore } from "#host/store/sqlite/sqlite-store.js";
  import { append, appendAll, bytes, handle, numbers, UNLIMITED } from "./messages.js";
  const store = new SqliteStore(process.argv[1]);
  const steps = [
    () => append(store, "opens the database"),
    () => append(store, "alone"),
    () => appendAll(store, numbers(30)),
    () => handle(store, 32),
    () => store.keys.set("/a", "key", bytes("1"), UNLIMITED),
    () => store.keys.get("/a", "key"),
    () => store.keys.increment("/a", "key", 1n, UNLIMITED),
    () => store.keys.delete("/a", "key"),
  ];
  for (const step of steps) {
    await step();
    existsSync("end of step");
  }
  await store.close();`;

test("a write syncs before it resolves, writes made together share a sync, and deliveries need none", ({ skip }) => {
  skip(!canTrace, "strace is not installed, or may not trace here");
  const trace = newFolder();
  const node = [process.execPath, "--input-type=module", "--eval", PROGRAM, newFolder()];
  execFileSync("strace", ["-f", "-e", "trace=fsync,fdatasync,%file", "-o", trace, ...node], {
    cwd: import.meta.dirname,
  });
  const steps = readFileSync(trace, "utf8").split("end of step").slice(1, -1);
  expect(steps.map((calls) => calls.match(/sync\(/g)?.length ?? 0)).toEqual([1, 1, 0, 1, 0, 1, 1]);
});
