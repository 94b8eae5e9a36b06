import { type Fault, toFault } from "../protocol/errors.js";
import type { Dependency } from "./asc/sources.js";
import { checkWorld, withWorldExports } from "./conformance.js";
import { checkModuleSize } from "./files.js";
import { checkModule, rewrite } from "./rewrite/rewrite.js";
import { rejected } from "./wasm/binary.js";
import type { CoreModule } from "./wasm/module.js";

// What the admission threads run. asc and jco are imported only by the jobs that need them.

const MODELS_SECTION = "ringfence:models";
const MAX_MODELS_BYTES = 256 * 1024;

/** AssemblyScript, named by its path below `folder`; or the bytes of a core module or component. */
export type Input = { readonly folder: string; readonly entry: string } | { readonly bytes: Uint8Array };

/** A program as it is cached. */
export interface Admitted {
  readonly wasm: Uint8Array<ArrayBuffer>;
  readonly initialPages: number;
  readonly maximumPages: number;
  readonly models: string | null;
  readonly dependencies: readonly Dependency[];
}

export interface Built {
  readonly component: Uint8Array;
  /** The component's world, as WIT. */
  readonly world: string;
}

/** An error loses its class between threads, so jobs return theirs. */
export type Outcome<Value> = { readonly value: Value } | { readonly fault: Fault };

export function admit(input: Input): Promise<Outcome<Admitted>> {
  return attempt(async () => {
    const { module, dependencies } = await load(input);
    const { initialPages, maximumPages } = module.memory as NonNullable<CoreModule["memory"]>;
    const models = module.custom.get(MODELS_SECTION);
    if (models && models.length > MAX_MODELS_BYTES) throw rejected("the module's models are over 256 KiB; use fewer");
    const wasm = rewrite(withWorldExports(module));
    if (!WebAssembly.validate(wasm)) throw rejected("the module is past one of the engine's limits once metered");
    return { wasm, initialPages, maximumPages, models: models ? Buffer.from(models).toString() : null, dependencies };
  });
}

export function build(input: Input): Promise<Outcome<Built>> {
  return attempt(async () => {
    const { core } = await load(input);
    const { makeComponent, worldOf } = await import("./component.js");
    const component = "bytes" in input && isComponent(input.bytes) ? input.bytes : await makeComponent(core);
    return { component, world: await worldOf(component) };
  });
}

interface Loaded {
  readonly core: Uint8Array;
  readonly module: CoreModule;
  readonly dependencies: readonly Dependency[];
}

async function load(input: Input): Promise<Loaded> {
  const { core, dependencies } =
    "bytes" in input
      ? { core: await coreOf(input.bytes), dependencies: [] }
      : await (await import("./asc/compile.js")).compile(input.folder, input.entry);
  checkModuleSize(core.length);
  const module = checkModule(core);
  checkWorld(module);
  return { core, module, dependencies };
}

async function coreOf(bytes: Uint8Array): Promise<Uint8Array> {
  return isComponent(bytes) ? (await import("./component.js")).unbundle(bytes) : bytes;
}

/** After the magic number and the version comes the layer: 0 for a core module, 1 for a component. */
function isComponent(bytes: Uint8Array): boolean {
  return Buffer.from(bytes.subarray(0, 4)).toString("latin1") === "\0asm" && bytes[6] === 1;
}

async function attempt<Value>(job: () => Promise<Value>): Promise<Outcome<Value>> {
  try {
    return { value: await job() };
  } catch (error) {
    return { fault: { ...toFault(error), code: "rejected" } };
  }
}
