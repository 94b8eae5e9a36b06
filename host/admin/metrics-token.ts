import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { RingfenceError } from "../protocol/errors.js";
import { replacePrivateFile } from "./private-file.js";

const MIN_LENGTH = 16;

/**
 * The token that opens `/metrics` and nothing else. It outlasts restarts, and its file holds it
 * alone, which is what Prometheus's `credentials_file` reads.
 */
export async function metricsToken(data: string): Promise<string> {
  const file = join(data, "metrics.token");
  try {
    const kept = (await readFile(file, "utf8")).trim();
    if (kept.length >= MIN_LENGTH && /^[!-~]+$/.test(kept)) return kept;
    throw new Error(`expected at least ${MIN_LENGTH} ASCII characters and no spaces`);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code !== "ENOENT") throw new RingfenceError("invalid", `${file}: ${message}; delete it to get a new token`);
  }
  const token = `v1.${randomBytes(32).toString("base64url")}`;
  await replacePrivateFile(file, `${token}\n`);
  return token;
}
