/**
 * The core-module face of the world in `wit/`, and of the runtime that admission adds to every
 * module. Admission checks modules against these tables and workers bind them; a test holds them
 * to the WIT.
 */

export const BROKER_INTERFACE = "ringfence:host/broker@1.0.0";
export const ENVIRONMENT_INTERFACE = "ringfence:host/environment@1.0.0";

/** A core signature, written as `i32 i32 -> i32`. */
function signature(params: string[], results: string[] = []): string {
  return `${params.join(" ")} -> ${results.join(" ")}`.trim();
}

function i32(count: number): string[] {
  return new Array<string>(count).fill("i32");
}

export const WORLD_IMPORTS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  [BROKER_INTERFACE]: {
    event: signature(i32(9)),
    invoke: signature(i32(10)),
    "invoke-async": signature(i32(15)),
    wait: signature(i32(3)),
    publish: signature([...i32(9), "i64", "i64", ...i32(4)]),
    listen: signature(i32(3)),
    unlisten: signature(i32(3)),
    spawn: signature(i32(3)),
    stop: signature(i32(3)),
    grant: signature(i32(3)),
    revoke: signature(i32(3)),
    sleep: signature(i32(2)),
  },
  [ENVIRONMENT_INTERFACE]: {
    log: signature(i32(3)),
    now: signature([], ["f64"]),
    "random-bytes": signature(i32(2)),
    path: signature(i32(1)),
    config: signature(i32(1)),
    abort: signature(i32(6)),
  },
};

export const REQUIRED_EXPORTS: Readonly<Record<string, string>> = {
  start: signature([]),
  commands: signature([], i32(1)),
  handle: signature(i32(12), i32(1)),
  cabi_realloc: signature(i32(4), i32(1)),
};

export const OPTIONAL_EXPORTS: Readonly<Record<string, string>> = {
  _initialize: signature([]),
  cabi_post_start: signature([]),
  cabi_post_commands: signature(i32(1)),
  cabi_post_handle: signature(i32(1)),
};

/** The module name of the runtime's imports, and the prefix of its exports. No guest may use it. */
export const RUNTIME = "ringfence:runtime";

export const RUNTIME_EXPORTS = {
  /** The module's start function, which the host calls so that it is metered and can pause. */
  start: `${RUNTIME}/start`,
  /** `(flag: i32)`. While the flag is set, every guest function saves its frame and returns. */
  unwind: `${RUNTIME}/unwind`,
  /** `(rank: i32)`. Only a module with functions that are slow to compile has it; it calls one of them. */
  warmUp: `${RUNTIME}/warm-up`,
  /** Before an export's name: the function that continues a paused call of that export. */
  resumePrefix: `${RUNTIME}/resume/`,
} as const;

export const WASM_PAGE_BYTES = 65_536;

/** A checked, metered, pausable module: what admission makes and workers run. */
export interface Program {
  readonly module: WebAssembly.Module;
  /** The memory it needs at the start, and the most that it asks for itself. */
  readonly initialPages: number;
  readonly maximumPages: number;
  /** The text of its `ringfence:models` section, if it has one. It comes from the guest. */
  readonly models: string | null;
}
