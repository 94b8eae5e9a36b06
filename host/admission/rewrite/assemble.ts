import { RUNTIME } from "../../protocol/world.js";
import { ByteWriter } from "../wasm/binary.js";
import {
  CORE_HEADER,
  type CoreModule,
  type Elements,
  type Export,
  External,
  Section,
  writeType,
} from "../wasm/module.js";
import { I32, Op } from "../wasm/opcodes.js";
import type { Linker } from "./linker.js";
import { ADDED_GLOBALS, RUNTIME_IMPORTS } from "./runtime.js";

const MUTABLE_ZERO = Uint8Array.of(I32, 1, Op.i32Const, 0, Op.end);

/** Writes the rewritten module out. Custom sections are left behind. */
export function assemble(
  module: CoreModule,
  linker: Linker,
  elements: readonly Elements[],
  exports: readonly Export[],
): Uint8Array<ArrayBuffer> {
  const output = new ByteWriter().bytes(CORE_HEADER);
  const section = <Item>(
    id: number,
    items: readonly Item[],
    write: (into: ByteWriter, item: Item) => unknown,
  ): void => {
    const content = new ByteWriter();
    output.byte(id).sized(content.vector(items, (item) => write(content, item)).finish());
  };
  const keep = (id: number): void => {
    const content = module.raw.get(id);
    if (content) output.byte(id).sized(content);
  };

  const imported = [...module.imports, ...Object.keys(RUNTIME_IMPORTS).map((name) => ({ module: RUNTIME, name }))];
  const imports = imported.map((each, index) =>
    new ByteWriter().name(each.module).name(each.name).op(External.function, linker.functions[index]),
  );
  if (module.memory) {
    imports.push(new ByteWriter().name(RUNTIME).name("memory").byte(External.memory).op(0, module.memory.initialPages));
  }
  const defined = [...linker.functions.keys()].slice(imported.length);
  const globals = [...module.globals.map(({ bytes }) => bytes), ...Array(ADDED_GLOBALS).fill(MUTABLE_ZERO)];

  section(Section.type, linker.types, writeType);
  section(Section.import, imports, (into, each) => into.bytes(each.finish()));
  section(Section.function, defined, (into, index) => into.u32(linker.functions[index]));
  keep(Section.table);
  section(Section.global, globals, (into, bytes) => into.bytes(bytes));
  section(Section.export, exports, (into, { name, kind, index }) => into.name(name).op(kind, index));
  section(Section.element, elements, (into, { offset, functions }) =>
    into
      .u32(0)
      .bytes(offset)
      .vector(functions, (index) => into.u32(index)),
  );
  keep(Section.dataCount);
  section(Section.code, defined, (into, index) => into.sized(linker.bodies.get(index) as Uint8Array));
  keep(Section.data);
  return output.finish();
}
