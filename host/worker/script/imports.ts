// What the engine imports. These may run with the stack all but used up, so none of them changes
// anything outside its own instance.

import { ENGINE_INTERFACE, type EngineImport } from "../../admission/engine/names.js";
import { RingfenceError } from "../../protocol/errors.js";

/** The engine that is calling an import. */
export interface Importer {
  zero(pointer: number, length: number): void;
  now(): number;
  /** Pauses the engine, so that the request can be served from the scheduler's stack. */
  request(slot: number, count: number, values: number): void;
}

const TM_BYTES = 40;

let importer: Importer;

export function setEngine(engine: Importer | null): void {
  importer = engine as Importer;
}

function halt(): never {
  throw new RingfenceError("trapped", "trapped: its JavaScript engine aborted");
}

// A script learns nothing of the machine: the environment is empty, and the time zone is UTC.
const functions: Record<EngineImport, (...parameters: never[]) => unknown> = {
  measureEnvironment(count: number, size: number): number {
    importer.zero(count, 4);
    importer.zero(size, 4);
    return 0;
  },
  readEnvironment: (): number => 0,
  timeZone(): void {},
  /** The engine reads only the offset from UTC. */
  localTime: (_seconds: bigint, tm: number): void => importer.zero(tm, TM_BYTES),
  now: (): number => importer.now(),
  request: (slot: number, count: number, values: number): void => importer.request(slot, count, values),
  resizeHeap: halt,
  unused: halt,
};

export const ENGINE_IMPORTS: WebAssembly.Imports = { [ENGINE_INTERFACE]: functions };
