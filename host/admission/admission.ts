import { realpathSync } from "node:fs";
import { basename, dirname, relative, resolve, sep } from "node:path";
import { RingfenceError } from "../protocol/errors.js";
import { MEBIBYTE } from "../protocol/limits.js";
import { printable, quote } from "../protocol/text.js";
import { type Program, RUNTIME_EXPORTS } from "../protocol/world.js";
import { type Dependency, readSource } from "./asc/sources.js";
import { DiskCache, defaultCacheFolder, toolsDigest } from "./cache.js";
import { checkModuleSize, digest, isInside, readInside, readRegular } from "./files.js";
import type { Admitted, Built, Input } from "./jobs.js";
import { AdmissionThreads, type Client } from "./threads.js";

export const DEFAULT_COMPILE_MS = 30_000;
const MAX_REMEMBERED_BYTES = 128 * MEBIBYTE;
const MAX_REMEMBERED = 1024;

/** A module as a spec gives it: a file name, or bytes. */
export type ModuleSource = string | Uint8Array;

export interface Request {
  readonly module: ModuleSource;
  /** The app's folder. File names are relative to it, and imports stay inside it. */
  readonly folder: string;
  /** Only a trusted client may name a module outside the folder. */
  readonly client: Client;
}

export interface AdmittedProgram {
  readonly program: Program;
  /** The files that it was made from, or that would change it if they appeared. */
  readonly files: readonly string[];
  /** Differs between two admissions of a module when the content of one of its files does. */
  readonly edition: string;
}

interface Remembered {
  readonly program: Program;
  readonly dependencies: readonly Dependency[];
  readonly edition: string;
  readonly bytes: number;
}

/** Turns source or bytes into a program, off the main thread, once for each content. */
export class Admission {
  /** Hears of each module that is not in the cache, as work on it begins. */
  onCompile: (name: string, work: Promise<unknown>) => void = () => {};
  private readonly threads: AdmissionThreads;
  private readonly disk = new DiskCache(defaultCacheFolder());
  /** In order of last use. */
  private readonly remembered = new Map<string, Remembered>();
  private rememberedBytes = 0;
  private readonly underway = new Map<string, Promise<Remembered>>();

  constructor(compileMs = DEFAULT_COMPILE_MS) {
    this.threads = new AdmissionThreads(compileMs);
  }

  admit(request: Request): Promise<AdmittedProgram> {
    return naming(request.module, async () => {
      const { input, content, file } = locate(request);
      const folder = "folder" in input ? input.folder : "";
      const key = digest(toolsDigest(), "entry" in input ? input.entry : "", content);
      let known = this.remembered.get(key);
      if (!known || !isCurrent(known.dependencies, folder, "entry" in input ? [input.entry, content] : undefined)) {
        // Clients share no job, since a job waits behind the others of the client that started it.
        const job = digest(key, folder, request.client.name);
        let making = this.underway.get(job);
        making ??= this.make(key, input, request.client, "admit", file && basename(file)).finally(() =>
          this.underway.delete(job),
        );
        this.underway.set(job, making);
        known = await making;
      }
      this.remember(key, known);
      const imported = known.dependencies.map(([name]) => resolve(folder, name));
      return { program: known.program, files: [...new Set(file ? [file, ...imported] : [])], edition: known.edition };
    });
  }

  /** Makes the program that runs scripts, from the bytes of its package. */
  async admitEngine(bytes: Uint8Array): Promise<Program> {
    const key = digest(toolsDigest(), "engine", "", bytes);
    return (
      await this.make(key, { bytes }, { name: "/services/scripting", trusted: true }, "engine", "the JavaScript engine")
    ).program;
  }

  /** Makes the standard component for a module that would be admitted. */
  build(request: Request): Promise<Built> {
    return naming(request.module, () => this.threads.run("build", locate(request).input, request.client));
  }

  close(): Promise<void> {
    return this.threads.close();
  }

  private async make(
    key: string,
    input: Input,
    client: Client,
    job: "admit" | "engine",
    name = "a module",
  ): Promise<Remembered> {
    let admitted: Admitted | null = this.disk.read(key);
    if (!admitted || !isCurrent(admitted.dependencies, "folder" in input ? input.folder : "")) {
      // The key was made from the bytes as they are now, and their owner may change them while the job waits.
      const fixed = "bytes" in input ? { bytes: new Uint8Array(input.bytes) } : input;
      const work = this.threads.run(job, fixed, client);
      this.onCompile(name, work);
      admitted = await work;
      await this.disk.write(key, admitted);
    }
    const { wasm, initialPages, maximumPages, models, dependencies } = admitted;
    const program = { module: await WebAssembly.compile(wasm), initialPages, maximumPages, models };
    const isHeavy = WebAssembly.Module.exports(program.module).some(({ name }) => name === RUNTIME_EXPORTS.warmUp);
    if (isHeavy) await this.threads.run("warmUp", program, client);
    return { program, dependencies, edition: digest(key, JSON.stringify(dependencies)), bytes: wasm.length };
  }

  private remember(key: string, entry: Remembered): void {
    this.forget(key);
    this.remembered.set(key, entry);
    this.rememberedBytes += entry.bytes;
    for (const oldest of this.remembered.keys()) {
      if (this.rememberedBytes <= MAX_REMEMBERED_BYTES && this.remembered.size <= MAX_REMEMBERED) break;
      this.forget(oldest);
    }
  }

  private forget(key: string): void {
    this.rememberedBytes -= this.remembered.get(key)?.bytes ?? 0;
    this.remembered.delete(key);
  }
}

/** Reads a file that `request.client` may name. Throws the same error for "outside" as for "absent". */
export function readModuleFile(name: string, { folder, client }: Omit<Request, "module">): Uint8Array {
  const content = client.trusted ? readRegular(resolve(folder, name)) : readInside(folder, name);
  if (content) return content;
  const where = client.trusted ? `at ${quote(resolve(folder, name))}` : `${quote(name)} inside the app's folder`;
  throw new RingfenceError("invalid", `module: there is no readable file ${where}; check its name`);
}

function locate(request: Request): { input: Input; content: Uint8Array; file?: string } {
  const { module, folder } = request;
  if (typeof module !== "string") {
    checkModuleSize(module.length);
    return { input: { bytes: module }, content: module };
  }
  const content = readModuleFile(module, request);
  const file = resolve(folder, module);
  if (!file.endsWith(".ts")) return { input: { bytes: content }, content, file };
  if (isInside(folder, file) && readInside(folder, file)) {
    return { input: { folder, entry: relative(folder, file).split(sep).join("/") }, content, file };
  }
  // A trusted client's source may lie elsewhere, or be a link to one that does. Its imports stay beside it.
  const real = realpathSync.native(file);
  return { input: { folder: dirname(real), entry: basename(real) }, content, file };
}

/** `atHand` is a file that has just been read. */
export function isCurrent(
  dependencies: readonly Dependency[],
  folder: string,
  atHand?: [name: string, content: Uint8Array],
): boolean {
  return dependencies.every(([name, known]) => {
    const content = name === atHand?.[0] ? atHand[1] : readSource(folder, name);
    return (content && digest(content)) === known;
  });
}

/** Says which module a rejection is about. */
async function naming<Value>(module: ModuleSource, work: () => Promise<Value>): Promise<Value> {
  try {
    return await work();
  } catch (error) {
    if (typeof module !== "string" || !(error instanceof RingfenceError) || error.code !== "rejected") throw error;
    throw new RingfenceError("rejected", `${printable(basename(module))}: ${error.message}`);
  }
}
