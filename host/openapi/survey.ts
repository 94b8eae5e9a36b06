// Learns what a manifest would serve, without serving it.

import { basename, dirname, resolve } from "node:path";
import { type Environment, fillFromEnvironment } from "../manifest/environment.js";
import { APP_KEYS, type Manifest, readManifest, readManifestText } from "../manifest/manifest.js";
import { parseManifestText } from "../manifest/syntax.js";
import { isRecord } from "../protocol/fields.js";
import { printable } from "../protocol/text.js";
import type { Context } from "../services/built-in.js";
import { HTTP_PATH } from "../services/http/api.js";
import { readChannelSpec } from "../services/http/spec.js";
import { blame, blaming, launcherOf } from "../services/wasm/launcher.js";
import { planOf, senderFor } from "../services/wasm/load.js";
import { withLaunches } from "../services/wasm/spec.js";
import { type Catalogue, type CatalogueService, catalogueService, type Warn } from "./catalogue.js";

const MAX_DEPTH = 16;
/** What the description is made from. A variable in one of these has to be set. */
const NEEDED = "path target command listen module script route echo invoke methods format publish".split(" ");
const SCHEME_KEYS = ["type", "header", "query"];

/** Has every variable, and each is empty unless it is set. */
const BLANKS: Environment = new Proxy(
  {},
  {
    getOwnPropertyDescriptor: () => ({ configurable: true }),
    get: (_, name: string) => (Object.hasOwn(process.env, name) ? process.env[name] : ""),
  },
);

/** Reads a manifest whose secrets may be missing from the environment. */
export function readManifestOutline(typed: string): Manifest {
  const file = resolve(typed);
  const origin = printable(typed);
  const outline = blaming({ origin }, () => {
    const value = parseManifestText(readManifestText(file));
    if (!isRecord(value) && !Array.isArray(value)) return value;
    return Object.fromEntries(
      Object.entries(value).flatMap(([key, entry]) =>
        APP_KEYS.includes(key) ? outlineOfKey(key, entry, key, 0) : [[key, outlineOf(entry, key, 0)]],
      ),
    );
  });
  return readManifest(outline, { folder: dirname(file), path: "/", environment: null, file: origin });
}

function outlineOf(spec: unknown, name: string, depth: number): unknown {
  if (!isRecord(spec) || depth > MAX_DEPTH) return spec;
  return Object.fromEntries(
    Object.entries(spec).flatMap(([key, value]) => outlineOfKey(key, value, `${name}.${key}`, depth)),
  );
}

function outlineOfKey(key: string, value: unknown, name: string, depth: number): [string, unknown][] {
  const filled = (typed: unknown, environment: Environment = process.env): [string, unknown][] => [
    [key, fillFromEnvironment(typed, environment, name)],
  ];
  if (NEEDED.includes(key)) return filled(value);
  // A guest's top-level code runs, and may read it.
  if (key === "config") return filled(value, BLANKS);
  if (key === "security") return filled([value].flat().map(withoutSecret));
  if (key === "contacts") {
    const launched = [value].flat().filter(isRecord);
    return [[key, launched.map((contact) => outlineOf(contact, name, depth + 1))]];
  }
  try {
    return filled(value);
  } catch {
    return [];
  }
}

function withoutSecret(scheme: unknown): unknown {
  return isRecord(scheme)
    ? Object.fromEntries(Object.entries(scheme).filter(([key]) => SCHEME_KEYS.includes(key)))
    : scheme;
}

/** Compiles each guest and asks it for its commands. Nothing is mounted, and no `onStart` runs. */
export async function catalogueOfManifest(context: Context, manifest: Manifest, warn: Warn): Promise<Catalogue> {
  const sender = senderFor(context, manifest);
  const { guests, mounts } = planOf(context, manifest, sender);
  const channels = mounts
    .filter(({ target }) => target === HTTP_PATH)
    .map((entry) => blaming(entry, () => readChannelSpec(entry.body, manifest.path)));
  const services: CatalogueService[] = [];
  for (const spec of withLaunches(guests).sort((one, other) => (one.path < other.path ? -1 : 1))) {
    const inspected = await context.use(launcherOf).inspect(spec, sender).catch(blame(spec));
    const service = catalogueService(spec.path, inspected, warn);
    // The section also knows the commands that `onStart` would add.
    services.push({ ...service, commands: [...new Set([...service.commands, ...service.contract.commands.keys()])] });
  }
  const title = manifest.path === "/" ? basename(manifest.folder) : manifest.path.slice(1);
  return { title, url: null, api: [], services, channels };
}
