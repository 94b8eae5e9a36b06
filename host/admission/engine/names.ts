// The build of QuickJS that is pinned in package.json. Its names are minified, and change with every
// release: read them off `emscripten-module.mjs` in its package, and check the offsets against its code.

export const ENGINE_PACKAGE = "@jitl/quickjs-wasmfile-release-sync";
export const ENGINE_SHA256 = "105c3bed22d457e43e3d1c3c1c6959fda62a8fe06f0fc8a985303c3a2be72232";

/** The module name of the engine's imports, once it is adapted. */
export const ENGINE_INTERFACE = "engine";

/** The imports that a script can reach. The rest are called `unused`. */
export const IMPORT_NAMES = {
  e: "readEnvironment",
  f: "measureEnvironment",
  k: "resizeHeap",
  m: "localTime",
  n: "timeZone",
  p: "now",
  s: "request",
} as const;

export const EXPORT_NAMES = {
  u: "initialize",
  v: "malloc",
  w: "throwValue",
  D: "setMaxStackSize",
  K: "newRuntime",
  M: "free",
  N: "newContext",
  P: "freeValue",
  S: "freeText",
  X: "newBuffer",
  Y: "newNumber",
  _: "newString",
  $: "getText",
  aa: "copyBuffer",
  ba: "bufferLength",
  fa: "isJobPending",
  ga: "runJobs",
  ma: "call",
  na: "takeException",
  pa: "evaluate",
  Da: "newFunction",
  Oa: "stackPointer",
} as const;

export type EngineImport = (typeof IMPORT_NAMES)[keyof typeof IMPORT_NAMES] | "unused";
/** `attach(runtime, frame)` is added by `adaptEngine`. */
export type EngineExport = (typeof EXPORT_NAMES)[keyof typeof EXPORT_NAMES] | "attach";

/**
 * The functions that are too large to be made pausable whole: the interpreter's loop, the compiler's
 * last passes, and the two halves of the parser.
 */
export const LARGE_FUNCTIONS = [221, 652, 229, 593];

/** The global that points at the C stack. */
export const STACK_POINTER = 0;

/** The C stack grows down towards the engine's static data, which ends well below this. */
export const STACK_FLOOR = 256 * 1024;

/** The static data, the C stack, and a heap that holds a small script. */
export const INITIAL_PAGES = 88;

/** Offsets in a `JSRuntime`. */
export const RuntimeField = { collectionThreshold: 108, rejectionTracker: 160, rejectionTrackerData: 164 } as const;

/** From a string's characters to the word whose low 31 bits are its length. */
export const STRING_LENGTH_OFFSET = -12;

/** A `JSValue` is a payload word, then a tag word. */
export const VALUE_BYTES = 8;
export const Tag = { rope: -6, string: -7, object: -1, integer: 0, undefined: 3, exception: 6 } as const;

/** What `call` needs for one call: a function, a `this`, room for arguments, and pointers to those. */
export const Frame = { function: 0, receiver: 8, values: 16, pointers: 48, bytes: 64 } as const;
export const FRAME_ARGUMENTS = 4;
