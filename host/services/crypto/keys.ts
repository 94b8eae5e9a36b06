import { createHash, hkdfSync, randomBytes, randomUUID } from "node:crypto";
import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { RingfenceError } from "../../protocol/errors.js";
import { isRecord } from "../../protocol/fields.js";
import type { Settings } from "../../protocol/settings.js";
import { decodeTextFile } from "../../protocol/text-file.js";
import { formatKey, type Key, parseKey } from "./fernet.js";

export const KEY_FILE = "secret-key.json";
const FORMAT_VERSION = 1;
/** A bad token is tried against each. */
const MAX_KEYS = 16;
const HAS_MODES = process.platform !== "win32";

/**
 * The host's keys, of which the first encrypts: those of its options, else those in its data folder,
 * where one is made if there is none. It reads the file at every call.
 */
export function hostKeys({ secretKeys, data }: Pick<Settings, "secretKeys" | "data">): readonly Key[] {
  if (secretKeys.length > 0) return parseKeys(secretKeys, "options.secretKey");
  const file = join(data, KEY_FILE);
  try {
    if (!existsSync(file)) createKeyFile(file);
    return readKeyFile(file);
  } catch (error) {
    throw new RingfenceError("failed", `${file}: ${(error as Error).message}`);
  }
}

/** One app's key. Every stored token depends on this derivation, so it can never change. */
export function appKey(hostKey: Key, appName: string): Key {
  // Hashed, since Node limits the length of the info.
  const info = `ringfence app key 1 ${createHash("sha256").update(appName).digest("hex")}`;
  return Buffer.from(hkdfSync("sha256", hostKey, "", info, 32));
}

/** One key, or a list of them. */
export function parseKeys(typed: unknown, field: string): readonly Key[] {
  const items: unknown[] = Array.isArray(typed) ? typed : [typed];
  if (items.length === 0 || items.length > MAX_KEYS) {
    throw new RingfenceError("invalid", `${field}: has ${items.length} keys; give 1 to ${MAX_KEYS}`);
  }
  return items.map((item, index) => parseKey(item, items.length > 1 ? `${field}[${index}]` : field));
}

/** The file appears whole or not at all, and a link never replaces one: of two that race, both use the winner's. */
function createKeyFile(file: string): void {
  const draft = `${file}.${randomUUID()}`;
  const content = JSON.stringify({ version: FORMAT_VERSION, keys: [formatKey(randomBytes(32))] });
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  try {
    writeFileSync(draft, `${content}\n`, { flag: "wx", mode: 0o600 });
    sync(draft, "r+");
    linkSync(draft, file);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== "EEXIST") throw new Error(`it could not be made (${code}); fix the folder, or set options.secretKey`);
  } finally {
    rmSync(draft, { force: true });
  }
  if (HAS_MODES) sync(dirname(file), "r");
}

function readKeyFile(file: string): readonly Key[] {
  if (HAS_MODES && (statSync(file).mode & 0o077) !== 0)
    throw new Error("others have access to it; run chmod 600 on it");
  const bytes = readFileSync(file);
  let stored: unknown;
  try {
    stored = JSON.parse(decodeTextFile(bytes));
  } catch {
    // The parser's own message would quote the key.
    stored = undefined;
  }
  if (!isRecord(stored) || typeof stored.version !== "number") {
    const fix = "mend or restore it, since a new key cannot read the old tokens";
    throw new Error(`it is damaged: expected strict JSON, as in {"version":1,"keys":["…"]}; ${fix}`);
  }
  if (stored.version !== FORMAT_VERSION) throw new Error(`it has format ${stored.version}; use a newer Ringfence`);
  return parseKeys(stored.keys, "keys");
}

function sync(path: string, flags: string): void {
  const descriptor = openSync(path, flags);
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
