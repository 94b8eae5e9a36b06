import { readFileSync, statSync } from "node:fs";
import { dirname, isAbsolute, relative } from "node:path";
import { RingfenceError, toFault } from "../protocol/errors.js";
import { Fields, isRecord } from "../protocol/fields.js";
import { type Limits, MEBIBYTE, readLimits } from "../protocol/limits.js";
import { checkCommand, isReserved, resolvePath, resolvePattern, WASM_PATH } from "../protocol/path.js";
import { nearest, printable, quote, shorten } from "../protocol/text.js";
import { decodeTextFile } from "../protocol/text-file.js";
import { type Environment, fillFromEnvironment } from "./environment.js";
import { parseManifestText } from "./syntax.js";

export const APP_KEYS = ["path", "contacts", "limits"];
const MAX_FILE_BYTES = 16 * MEBIBYTE;
const MAX_ENTRIES = 16_384;

/** One message of a manifest, with its defaults filled in. */
export interface Entry {
  readonly key: string;
  /** The file and the key, for errors. */
  readonly origin: string;
  readonly target: string;
  readonly command: string;
  /** Where a `spawn` mounts; empty for any other command. */
  readonly listen: string;
  readonly body: Readonly<Record<string, unknown>>;
}

export interface Manifest {
  /** Absolute; absent if it was given as an object. */
  readonly file?: string;
  /** What the file held. */
  readonly text?: string;
  readonly path: string;
  readonly folder: string;
  readonly contacts: readonly unknown[];
  readonly limits: Partial<Limits>;
  readonly entries: readonly Entry[];
}

/** What a manifest is read against. */
export interface Place {
  readonly folder: string;
  /** The app's path, if the manifest gives none. */
  readonly path: string;
  /** Null for a guest's manifest, in which `${NAME}` is only text. */
  readonly environment: Environment | null;
  readonly file?: string;
}

/** `file` is absolute. */
export function readManifestFile(file: string, environment: Environment = process.env): Manifest {
  const nearby = relative(process.cwd(), file);
  const shown = printable(nearby.startsWith("..") || isAbsolute(nearby) || nearby === "" ? file : nearby);
  const text = naming(shown, () => readManifestText(file));
  const value = naming(shown, () => parseManifestText(text));
  return { ...readManifest(value, { folder: dirname(file), path: "/", environment, file: shown }), file, text };
}

/** Its errors leave the file unnamed. */
export function readManifestText(file: string): string {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile()) throw new RingfenceError("invalid", "there is no such file; check the manifest's name");
  if (stats.size > MAX_FILE_BYTES) throw new RingfenceError("too-large", "it is over 16 MiB; split the app");
  return decodeTextFile(readFileSync(file));
}

export function readManifest(typed: unknown, place: Place): Manifest {
  const source = place.file ?? "manifest";
  return naming(source, () => {
    const value = place.environment ? fillFromEnvironment(typed, place.environment, "") : typed;
    if (!isRecord(value) && !Array.isArray(value)) {
      throw new RingfenceError(
        "invalid",
        `expected an object of entries, got ${quote(value)}; write { name: { module: "file.ts" } }`,
      );
    }
    const pairs = Object.entries(value);
    if (pairs.length > MAX_ENTRIES) throw new RingfenceError("too-large", `keep it to ${MAX_ENTRIES} entries`);
    const top = new Fields(Object.fromEntries(pairs.filter(([key]) => APP_KEYS.includes(key))), APP_KEYS);
    const typedPath = top.string("path") ?? place.path;
    const path = typedPath === "/" ? "/" : resolvePath(typedPath, place.path);
    if (isReserved(path)) top.refuse("path", `${path} is the host's; choose a path outside /services and /host`);
    const contacts = top.list("contacts", 256);
    for (const [index, contact] of contacts.entries())
      if (!isRecord(contact)) resolvePattern(contact as string, path, `contacts[${index}]`);
    const entries = pairs
      .filter(([key]) => !APP_KEYS.includes(key))
      .map(([key, entry]) => naming(label(key), () => readEntry(key, entry, path, `${source}: ${label(key)}`)));
    refuseSharedPaths(entries);
    return { path, folder: place.folder, contacts, limits: readLimits(top.raw("limits")), entries };
  });
}

function readEntry(key: string, value: unknown, appPath: string, origin: string): Entry {
  if (!isRecord(value)) {
    const guess = nearest(key, APP_KEYS);
    const fix = guess ? `did you mean "${guess}"?` : 'an entry is an object, as in { module: "file.ts" }';
    throw new RingfenceError("invalid", `got ${quote(value)}; ${fix}`);
  }
  const { target: typedTarget, command: typedCommand, ...body } = value;
  const target = resolvePath((typedTarget ?? WASM_PATH) as string, appPath, "target");
  const command = checkCommand((typedCommand ?? "spawn") as string);
  if (typedTarget === undefined) refuseStrayEntry(key, body);
  if (command !== "spawn") return { key, origin, target, command, listen: "", body };
  const listen = resolvePath((body.listen ?? (key[0] === "*" ? key : `*${key}`)) as string, appPath, "listen");
  return { key, origin, target, command, listen, body: { ...body, listen } };
}

/** The default target would complain of these in terms that hide the real slip. */
function refuseStrayEntry(key: string, body: Record<string, unknown>): void {
  if ("module" in body) return;
  const targets = { millis: "timer", cron: "timer", route: "http", url: "rest", script: "scripting" };
  const builtIn = Object.entries(targets).find(([telling]) => telling in body)?.[1];
  const slip = Object.keys(body).find((each) => nearest(each, ["target"]));
  if (slip) throw new RingfenceError("invalid", `unknown key ${quote(slip)}; did you mean "target"?`);
  if (builtIn) throw new RingfenceError("invalid", `it has no module; add target: "/services/${builtIn}"`);
  if (nearest(key, ["limits"])) throw new RingfenceError("invalid", 'it has no module; did you mean "limits"?');
}

function refuseSharedPaths(entries: readonly Entry[]): void {
  const keys = new Map<string, string>();
  for (const { key, listen } of entries.filter((entry) => entry.listen)) {
    const other = keys.get(listen);
    if (other !== undefined)
      throw new RingfenceError("invalid", `${label(key)}: listen: ${label(other)} is at ${listen} too; move one`);
    keys.set(listen, key);
  }
}

function label(key: string): string {
  return printable(shorten(key, 100));
}

function naming<Value>(name: string, read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    const { code, message } = toFault(error, "invalid");
    throw new RingfenceError(code, `${name}: ${message}`);
  }
}
