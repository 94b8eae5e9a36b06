import { isMainThread } from "node:worker_threads";
import { type Fault, toFault } from "../protocol/errors.js";
import { type Program, RUNTIME_EXPORTS } from "../protocol/world.js";
import type { Dependency } from "./asc/sources.js";
import { checkWorld, withPlainNames, withWorldExports } from "./conformance.js";
import { checkModuleSize } from "./files.js";
import { checkModule, rewrite } from "./rewrite/rewrite.js";
import { rejected } from "./wasm/binary.js";
import { type CoreModule, formatType, parseModule } from "./wasm/module.js";

// What the admission threads run. asc and jco are imported only by the jobs that need them.

// A compiler that crashes prints a report, which may quote the guest. The host's output is not for that.
if (!isMainThread) for (const stream of [process.stdout, process.stderr]) stream.write = () => true;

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
export type Outcome<Value> = ({ readonly value: Value } | { readonly fault: Fault }) & {
  /** The signatures that the engine was shown, whether or not the module was admitted. */
  readonly signatures: readonly string[];
};

export function admit(input: Input): Promise<Outcome<Admitted>> {
  return attempt(input, ({ admitted }) => admitted);
}

/** `input` is the JavaScript engine, which is ours to trust and has a world of its own. */
export async function engine(input: Input): Promise<Outcome<Admitted>> {
  try {
    const module = (await import("./engine/adapt.js")).adaptEngine((input as { bytes: Uint8Array }).bytes);
    const { initialPages, maximumPages } = module.memory as NonNullable<CoreModule["memory"]>;
    return {
      value: { wasm: rewrite(module), initialPages, maximumPages, models: null, dependencies: [] },
      signatures: [],
    };
  } catch (error) {
    return { fault: { ...toFault(error), code: "rejected" }, signatures: [] };
  }
}

export function build(input: Input): Promise<Outcome<Built>> {
  return attempt(input, async ({ core }) => {
    const { makeComponent, worldOf } = await import("./component.js");
    const component = "bytes" in input && isComponent(input.bytes) ? input.bytes : await makeComponent(core);
    return { component, world: await worldOf(component) };
  });
}

/** Has the engine compile a program's heavy functions. Each is stopped at its first check, as every import throws. */
export function warmUp({ module, initialPages }: Program): Outcome<null> {
  const stop = (): never => {
    throw new Error("stopped");
  };
  const memory = new WebAssembly.Memory({ initial: initialPages, maximum: initialPages });
  const imports: Record<string, WebAssembly.ModuleImports> = {};
  for (const { module: from, name, kind } of WebAssembly.Module.imports(module)) {
    imports[from] = { ...imports[from], [name]: kind === "memory" ? memory : stop };
  }
  const call = new WebAssembly.Instance(module, imports).exports[RUNTIME_EXPORTS.warmUp] as (rank: number) => void;
  for (let rank = 0; ; rank++) {
    try {
      call(rank);
      return { value: null, signatures: [] };
    } catch {}
  }
}

/** Admits the module, then lets `finish` make the job's value of it. */
async function attempt<Value>(
  input: Input,
  finish: (made: { core: Uint8Array; admitted: Admitted }) => Value | Promise<Value>,
): Promise<Outcome<Value>> {
  let signatures: string[] = [];
  try {
    const { core, dependencies } =
      "bytes" in input
        ? { core: await coreOf(input.bytes), dependencies: [] }
        : await (await import("./asc/compile.js")).compile(input.folder, input.entry);
    checkModuleSize(core.length);
    signatures = parseModule(core).types.map(formatType);
    return { value: await finish({ core, admitted: admitCore(core, dependencies) }), signatures };
  } catch (error) {
    return { fault: { ...toFault(error), code: "rejected" }, signatures };
  }
}

function admitCore(core: Uint8Array, dependencies: readonly Dependency[]): Admitted {
  const module = withPlainNames(checkModule(core));
  checkWorld(module);
  const { initialPages, maximumPages } = module.memory as NonNullable<CoreModule["memory"]>;
  const models = module.custom.get(MODELS_SECTION);
  if (models && models.length > MAX_MODELS_BYTES) throw rejected("the module's models are over 256 KiB; use fewer");
  const wasm = rewrite(withWorldExports(module));
  if (!WebAssembly.validate(wasm)) throw rejected("the module is past one of the engine's limits once metered");
  return { wasm, initialPages, maximumPages, models: models ? Buffer.from(models).toString() : null, dependencies };
}

async function coreOf(bytes: Uint8Array): Promise<Uint8Array> {
  return isComponent(bytes) ? (await import("./component.js")).unbundle(bytes) : bytes;
}

/** After the magic number and the version comes the layer: 0 for a core module, 1 for a component. */
function isComponent(bytes: Uint8Array): boolean {
  return Buffer.from(bytes.subarray(0, 4)).toString("latin1") === "\0asm" && bytes[6] === 1;
}
