import { readFileSync } from "node:fs";
import { componentEmbed, componentNew, componentWit } from "@bytecodealliance/jco-transpile/wasm-tools";
import { printable, quote, shorten } from "../protocol/text.js";
import { WORLD_IMPORTS } from "../protocol/world.js";
import { plainExportName } from "./conformance.js";
import { WIT_FILE } from "./package-files.js";
import { ByteReader, rejected, unsupported } from "./wasm/binary.js";
import { Section, sections } from "./wasm/module.js";

const CORE_MODULE_SECTION = 1;
const CANONICAL_SECTION = 8;
const [LIFT, LOWER] = [0, 1];
const [UTF8, MEMORY, POST_RETURN] = [0, 3, 5];

/** Wraps a core module that fits the world as a standard component. */
export async function makeComponent(core: Uint8Array): Promise<Uint8Array> {
  const witSource = readFileSync(WIT_FILE, "utf8");
  return useTools("the module makes no component", async () =>
    componentNew(await componentEmbed({ binary: core, witSource, world: "service" })),
  );
}

/** The component's world, as WIT. Reading it also validates the component. */
export function worldOf(component: Uint8Array): Promise<string> {
  return useTools("the component is not valid", () => componentWit(component));
}

/**
 * wasm-tools is a component itself. Some inputs make it trap, and then it refuses all later work,
 * whoever that is for. So a trap ends this thread, which fails this job alone.
 */
async function useTools<Value>(failure: string, work: () => Promise<Value>): Promise<Value> {
  try {
    return await work();
  } catch (error) {
    const { message } = error as Error;
    if (Object.hasOwn(error as Error, "payload")) {
      throw rejected(`${failure}: ${printable(shorten(message, 300))}; build it again`);
    }
    return new Promise(() =>
      setImmediate(() => {
        throw new Error("wasm-tools could not read the component's world");
      }),
    );
  }
}

/**
 * The one core module that does a component's work. The host binds the world to it directly, so
 * the component's other modules, which only wire that one up, are never run.
 */
export async function unbundle(component: Uint8Array): Promise<Uint8Array> {
  const root = /^world root \{$(.*?)^\}/ms.exec(await worldOf(component))?.[1] ?? "";
  for (const [, name] of root.matchAll(/^ {2}import (\S+?)(?:;|: )/gm)) {
    if (!Object.hasOwn(WORLD_IMPORTS, name)) {
      throw rejected(`the component imports ${quote(name)}; a guest may import only what wit/service.wit has`);
    }
  }
  for (const [id, content] of sections(component))
    if (id === CANONICAL_SECTION) checkCanonical(new ByteReader(content));
  const cores = [...sections(component)].filter(([id]) => id === CORE_MODULE_SECTION).map(([, core]) => core);
  const working = cores.filter((core) => exportNames(core).map(plainExportName).includes("handle"));
  if (working.length === 1) return working[0];
  throw rejected("the component must hold exactly one core module that exports `handle`; build it for wit/service.wit");
}

/** The host binds the core module in one way, so a component that asks for another would be misread. */
function checkCanonical(reader: ByteReader): void {
  reader.vector(() => {
    const kind = reader.byte();
    if (kind !== LIFT && kind !== LOWER) throw unsupported("a component's resources, tasks or threads");
    reader.byte();
    reader.u32();
    reader.vector(() => {
      const option = reader.byte();
      if (option > POST_RETURN) throw unsupported("a component's async or GC options");
      if (option >= MEMORY) reader.u32();
      else if (option !== UTF8) throw unsupported("a string encoding other than UTF-8");
    });
    if (kind === LIFT) reader.u32();
  });
}

function exportNames(core: Uint8Array): string[] {
  const content = [...sections(core)].find(([id]) => id === Section.export)?.[1];
  if (!content) return [];
  const reader = new ByteReader(content);
  return reader.vector(() => [reader.name(), reader.byte(), reader.u32()] as const).map(([name]) => name);
}
