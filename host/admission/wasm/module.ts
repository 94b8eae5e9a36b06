import { quote } from "../../protocol/text.js";
import { ByteReader, type ByteWriter, rejected, tooMany, unsupported } from "./binary.js";
import { Op, PLAIN_OPS, SIMD_PREFIX, TYPE_NAMES, type ValueType, valueType } from "./opcodes.js";

export const Section = {
  custom: 0,
  type: 1,
  import: 2,
  function: 3,
  table: 4,
  memory: 5,
  global: 6,
  export: 7,
  start: 8,
  element: 9,
  code: 10,
  data: 11,
  dataCount: 12,
  tag: 13,
} as const;

export const External = { function: 0, table: 1, memory: 2, global: 3 } as const;

export const CORE_HEADER = [0x00, 0x61, 0x73, 0x6d, 0x01, 0x00, 0x00, 0x00];
const MAX_TABLE_ENTRIES = 65_536;
/** One call or branch moves this many values at most, so the meter may count it as one step. */
const MAX_SIGNATURE_VALUES = 64;
/** The engine keeps every distinct signature until the process ends. */
const MAX_TYPES = 1024;
/** Making an instance goes through these, and the table's entries, and cannot be metered. */
const MAX_IMPORTS = 1024;
const MAX_GLOBALS = 16_384;
const MAX_DATA_SEGMENTS = 16_384;
const MAX_PAGES = 65_536;
const FUNCREF = 0x70;
const FUNCTION_TYPE = 0x60;

export interface FunctionType {
  readonly params: readonly ValueType[];
  readonly results: readonly ValueType[];
}

export interface Import {
  readonly module: string;
  readonly name: string;
  readonly type: number;
}

export interface Export {
  readonly name: string;
  readonly kind: number;
  readonly index: number;
}

/** A run of table entries: `offset` is a constant expression, `end` included. */
export interface Elements {
  readonly offset: Uint8Array;
  readonly functions: readonly number[];
}

/** The parts of a core module. What the rewriter does not change stays as bytes. */
export interface CoreModule {
  types: FunctionType[];
  /** Function imports. A memory is the only other import that parses. */
  imports: Import[];
  /** The type of each function that the module defines, and its body. */
  functions: number[];
  bodies: Uint8Array[];
  memory: { initialPages: number; maximumPages: number; importedAs: string | null } | null;
  globals: { type: ValueType; bytes: Uint8Array }[];
  exports: Export[];
  start: number | null;
  elements: Elements[];
  raw: Map<number, Uint8Array>;
  custom: Map<string, Uint8Array>;
}

export function formatType({ params, results }: FunctionType): string {
  const names = (types: readonly ValueType[]): string => types.map((type) => TYPE_NAMES[type]).join(" ");
  return `${names(params)} -> ${names(results)}`.trim();
}

/** The type of the function at `index`, counting imports first. */
export function typeOfFunction(module: CoreModule, index: number): FunctionType {
  const { imports, functions, types } = module;
  return types[index < imports.length ? imports[index].type : functions[index - imports.length]];
}

/** The sections of a core module or of a component, after its 8-byte header. */
export function* sections(bytes: Uint8Array): Generator<[id: number, content: Uint8Array]> {
  const reader = new ByteReader(bytes, CORE_HEADER.length);
  while (!reader.done) yield [reader.byte(), reader.sized()];
}

/**
 * Splits a module up, and refuses by name the features that show outside its code. It is safe on
 * any bytes, but does not validate: have the engine do that before trusting an index.
 */
export function parseModule(bytes: Uint8Array): CoreModule {
  if (CORE_HEADER.some((byte, index) => bytes[index] !== byte)) {
    throw rejected("the module is not WebAssembly; give a .ts source, the output of asc, or a component");
  }
  const module: CoreModule = {
    types: [],
    imports: [],
    functions: [],
    bodies: [],
    memory: null,
    globals: [],
    exports: [],
    start: null,
    elements: [],
    raw: new Map(),
    custom: new Map(),
  };
  for (const [id, content] of sections(bytes)) {
    module.raw.set(id, content);
    parseSection(module, id, new ByteReader(content));
  }
  return module;
}

function parseSection(module: CoreModule, id: number, reader: ByteReader): void {
  switch (id) {
    case Section.custom:
      module.custom.set(reader.name(), reader.bytes.subarray(reader.offset));
      break;
    case Section.type:
      module.types = reader.vector(() => parseType(reader), "types", MAX_TYPES);
      break;
    case Section.import:
      reader.vector(() => parseImport(module, reader), "imports", MAX_IMPORTS);
      break;
    case Section.function:
      module.functions = reader.vector(() => reader.u32(), "functions");
      break;
    case Section.table:
      if (reader.vector(() => checkTable(reader)).length > 1) throw unsupported("multiple tables");
      break;
    case Section.memory:
      reader.vector(() => parseMemory(module, reader, null));
      break;
    case Section.global:
      module.globals = reader.vector(() => parseGlobal(reader), "globals", MAX_GLOBALS);
      break;
    case Section.export:
      module.exports = reader.vector(() => ({ name: reader.name(), kind: reader.byte(), index: reader.u32() }));
      break;
    case Section.start:
      module.start = reader.u32();
      break;
    case Section.element:
      module.elements = reader.vector(() => parseElements(reader)).flat();
      checkEntries(module.elements.reduce((sum, { functions }) => sum + Math.max(1, functions.length), 0));
      break;
    case Section.code:
      module.bodies = reader.vector(() => reader.sized());
      break;
    case Section.data:
      reader.vector(() => null, "data segments", MAX_DATA_SEGMENTS);
      break;
    case Section.tag:
      throw unsupported("exception handling");
  }
}

function parseType(reader: ByteReader): FunctionType {
  if (reader.byte() !== FUNCTION_TYPE) throw unsupported("garbage collection (GC) types");
  const types = (): ValueType[] => reader.vector(() => valueType(reader.byte()));
  const type = { params: types(), results: types() };
  if (type.params.length + type.results.length <= MAX_SIGNATURE_VALUES) return type;
  throw rejected(`the module has a signature of more than ${MAX_SIGNATURE_VALUES} values; pass them in memory`);
}

function parseImport(module: CoreModule, reader: ByteReader): void {
  const from = reader.name();
  const name = reader.name();
  const kind = reader.byte();
  const spelled = quote(`${from}.${name}`);
  if (kind === External.function) module.imports.push({ module: from, name, type: reader.u32() });
  else if (kind === External.memory) parseMemory(module, reader, spelled);
  else
    throw rejected(`the module imports ${spelled}, which is not a function; it must define its own tables and globals`);
}

function parseMemory(module: CoreModule, reader: ByteReader, importedAs: string | null): void {
  if (module.memory) throw unsupported("multiple memories");
  const flags = reader.byte();
  if (flags & 2) throw unsupported("shared memory (threads)");
  if (flags & 4) throw unsupported("64-bit memory (memory64)");
  if (flags > 1) throw unsupported("a custom page size");
  module.memory = { initialPages: reader.u32(), maximumPages: flags ? reader.u32() : MAX_PAGES, importedAs };
}

/** No admitted instruction grows a table, so its first size is its only one. */
function checkTable(reader: ByteReader): void {
  if (reader.byte() !== FUNCREF) throw unsupported("reference types (a table of anything but functions)");
  const flags = reader.byte();
  if (flags > 1) throw unsupported("shared or 64-bit tables");
  const entries = reader.u32();
  if (flags) reader.u32();
  checkEntries(entries);
}

function checkEntries(entries: number): void {
  if (entries > MAX_TABLE_ENTRIES) throw tooMany(entries, "table entries", MAX_TABLE_ENTRIES);
}

function parseGlobal(reader: ByteReader): CoreModule["globals"][number] {
  const start = reader.offset;
  const type = valueType(reader.byte());
  reader.byte();
  constantExpression(reader);
  return { type, bytes: reader.bytes.subarray(start, reader.offset) };
}

function constantExpression(reader: ByteReader): Uint8Array {
  const start = reader.offset;
  const first = reader.byte();
  const constant = PLAIN_OPS.get(first === SIMD_PREFIX ? (first << 16) | reader.u32() : first);
  constant?.skipImmediates(reader);
  if (!constant || reader.byte() !== Op.end) throw unsupported("extended constant expressions");
  return reader.bytes.subarray(start, reader.offset);
}

/** Passive and declared segments are dropped, since no admitted instruction can use them. */
function parseElements(reader: ByteReader): Elements[] {
  const flags = reader.u32();
  if (flags > 3) throw unsupported("reference types (element segments of expressions)");
  if (flags === 2) reader.u32();
  const offset = flags & 1 ? null : constantExpression(reader);
  if (flags !== 0) reader.byte();
  const functions = reader.vector(() => reader.u32());
  return offset ? [{ offset, functions }] : [];
}

export function writeType(writer: ByteWriter, { params, results }: FunctionType): void {
  writer.byte(FUNCTION_TYPE).u32(params.length).bytes(params).u32(results.length).bytes(results);
}
