import { randomFillSync } from "node:crypto";
import { basename, dirname, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { type ASUtil, instantiate } from "@assemblyscript/loader";
import { isCurrent, readModuleFile } from "../admission/admission.js";
import { DiskCache, defaultCacheFolder, toolsDigest } from "../admission/cache.js";
import { digest, isInside } from "../admission/files.js";
import type { Admitted } from "../admission/jobs.js";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import { LOG_LEVELS } from "../protocol/log.js";
import { BROKER_INTERFACE, ENVIRONMENT_INTERFACE, WORLD_IMPORTS } from "../protocol/world.js";
import type { Signature } from "./signatures.js";
import { wrap } from "./values.js";

/** Change it with the shape of a `Signature`. */
const CACHE_FORMAT = "ringfence exports 1";

// biome-ignore lint/suspicious/noExplicitAny: the types are in a source that TypeScript does not see
export type GuestExports = Record<string, (...values: any[]) => any>;

export interface ExportsOptions {
  /** What `ownPath()` returns. The default is `/guest`. */
  readonly listen?: string;
  /** What `config()` returns. */
  readonly config?: unknown;
}

/** The cache holds programs, so this takes the shape of one. */
interface Compiled extends Admitted {
  readonly signatures: Readonly<Record<string, Signature>>;
}

const NO_PROGRAM = { initialPages: 0, maximumPages: 0, models: null };

type Runtime = ASUtil & {
  readonly memory: WebAssembly.Memory;
  _initialize?(): void;
};

/**
 * Compiles an AssemblyScript source and returns the functions that it exports, on a fresh instance.
 * They run on this thread, with no broker and no limits, so use it only on code that you trust.
 */
export async function loadExports<Exports extends object = GuestExports>(
  source: string | URL,
  options: ExportsOptions = {},
): Promise<Exports> {
  const fields = new Fields(options, ["listen", "config"], "options");
  const file = source instanceof URL ? fileURLToPath(source) : source;
  if (typeof file !== "string" || !file.endsWith(".ts")) {
    throw new RingfenceError("invalid", "module: expected the name or file URL of a .ts source, which has the types");
  }
  const { wasm, signatures } = await compileCached(resolve(file));
  const environment = environmentOf(() => runtime, fields.string("listen") ?? "/guest", fields.raw("config") ?? null);
  const imports = { [ENVIRONMENT_INTERFACE]: environment, [BROKER_INTERFACE]: absentBroker() };
  const runtime = (await instantiate(wasm, imports)).exports as unknown as Runtime & GuestExports;
  runtime._initialize?.();
  const wrapped = Object.entries(signatures).map(([name, each]) => [name, wrap(name, runtime[name], each, runtime)]);
  return Object.fromEntries(wrapped);
}

async function compileCached(file: string): Promise<Compiled> {
  const folder = isInside(process.cwd(), file) ? process.cwd() : dirname(file);
  const entry = relative(folder, file).split(sep).join("/");
  const content = readModuleFile(file, { folder, client: { name: "", trusted: true } });
  const cache = new DiskCache(defaultCacheFolder());
  // No program has such a key, so this unmetered module can never be taken for an admitted one.
  const key = digest(CACHE_FORMAT, toolsDigest(), entry, content);
  const known = cache.read(key) as Compiled | null;
  if (known && isCurrent(known.dependencies, folder)) return known;
  const [{ compile }, { SignatureReader }] = await Promise.all([
    import("../admission/asc/compile.js"),
    import("./signatures.js"),
  ]);
  const reader = new SignatureReader();
  const { core, dependencies } = await compile(folder, entry, {
    flags: ["--exportRuntime"],
    transforms: [reader],
  }).catch((error) => {
    throw new RingfenceError("rejected", `${basename(file)}: ${error.message}`);
  });
  const compiled = { ...NO_PROGRAM, wasm: new Uint8Array(core), dependencies, signatures: reader.signatures };
  await cache.write(key, compiled);
  return compiled;
}

/** The WIT's `environment`, for code that is trusted. */
function environmentOf(runtime: () => Runtime, path: string, config: unknown) {
  const textAt = (start: number, length: number): string =>
    Buffer.from(runtime().memory.buffer, start >>> 0, length).toString();
  const give = (bytes: Uint8Array, result: number): void => {
    const { memory, cabi_realloc } = runtime() as Runtime & GuestExports;
    const start = cabi_realloc(0, 0, 1, bytes.length) >>> 0;
    new Uint8Array(memory.buffer).set(bytes, start);
    new Uint32Array(memory.buffer, result, 2).set([start, bytes.length]);
  };
  return {
    log: (level: number, text: number, length: number) => console[LOG_LEVELS[level]](textAt(text, length)),
    now: Date.now,
    "random-bytes": (length: number, result: number) => give(randomFillSync(new Uint8Array(length)), result),
    path: (result: number) => give(Buffer.from(path), result),
    config: (result: number) => give(Buffer.from(JSON.stringify(config)), result),
    abort(text: number, textLength: number, file: number, fileLength: number, line: number, column: number): never {
      const place = `${textAt(file, fileLength)}:${line}:${column}`;
      throw new RingfenceError("trapped", `aborted: ${textAt(text, textLength) || "no reason given"} (${place})`);
    },
  };
}

function absentBroker(): Record<string, () => never> {
  const refuse = (name: string) => (): never => {
    throw new RingfenceError(
      "denied",
      `it called the broker's ${name}, which loadExports does not have; use startGuest`,
    );
  };
  return Object.fromEntries(Object.keys(WORLD_IMPORTS[BROKER_INTERFACE]).map((name) => [name, refuse(name)]));
}
