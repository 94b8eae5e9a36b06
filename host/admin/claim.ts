import { randomUUID } from "node:crypto";
import { linkSync, rmSync } from "node:fs";
import { RingfenceError } from "../protocol/errors.js";
import { CONTROL_VERSION, checkFolderIsFree, controlFile, readControlFile } from "./control-file.js";
import { createPrivateFile } from "./private-file.js";

const MAX_ATTEMPTS = 8;

/** Writes the control file, unless a live host has it. Returns the function that gives it up. */
export async function claimFolder(data: string, port: number, token: string): Promise<() => void> {
  const file = controlFile(data);
  const draft = `${file}.${randomUUID()}`;
  try {
    await createPrivateFile(draft, `${JSON.stringify({ version: CONTROL_VERSION, pid: process.pid, port, token })}\n`);
    for (let attempt = 1; !tryLink(draft, file); attempt++) {
      if (attempt === MAX_ATTEMPTS) throw new Error("other hosts keep replacing it");
      removeIfHeldBy(file, (await checkFolderIsFree(data))?.token);
    }
  } catch (error) {
    if (error instanceof RingfenceError) throw error;
    const why = (error as Error).message;
    throw new RingfenceError("failed", `${file} cannot be written (${why}); choose another data folder`);
  } finally {
    try {
      rmSync(draft);
    } catch {}
  }
  return () => removeIfHeldBy(file, token);
}

/** A link appears whole or not at all, and only one of two racing hosts can make it. */
function tryLink(draft: string, file: string): boolean {
  try {
    linkSync(draft, file);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EEXIST") return false;
    throw error;
  }
}

/** Another host may have taken the file over while a probe was out. */
function removeIfHeldBy(file: string, token: string | undefined): void {
  if (readControlFile(file)?.token === token) rmSync(file, { force: true });
}
