import type { MessagePort } from "node:worker_threads";
import type { Fault } from "../protocol/errors.js";
import type { Limits } from "../protocol/limits.js";
import type { LogLevel } from "../protocol/log.js";
import type { Program } from "../protocol/world.js";
import type { LinkEnd } from "../ring/link.js";
import type { Contacts } from "./contacts.js";
import type { Route } from "./routes.js";

/** What a worker starts with. */
export interface WorkerSetup {
  readonly thread: number;
  readonly bell: SharedArrayBuffer;
  readonly gauges: SharedArrayBuffer;
  /** 32-bit words, indexed by `Pulse`. */
  readonly pulse: SharedArrayBuffer;
  /** Carries `Order`s. */
  readonly orders: MessagePort;
}

export const Pulse = {
  /** How many orders the main thread has posted. It counts each after posting it. */
  orders: 0,
  /** Changes on every pass of the worker's loop. It has its own cache line. */
  heartbeat: 32,
} as const;

/** One seat of a service, as its worker needs to know it. */
export interface Placement extends Contacts {
  readonly seat: number;
  /** The service's id, which it sends under. */
  readonly senderId: number;
  readonly appPath: string;
  /** Where the app's running time is counted, across workers. */
  readonly account: number;
  readonly program: Program;
  readonly instances: number;
  readonly mailbox: number;
  readonly limits: Limits;
  /** JSON. */
  readonly config: string;
  /** How the first instance starts; absent if instances are to be made only on demand. */
  readonly launch?: Launch;
}

/** A placement on its way to a worker. */
export type Posted = Omit<Placement, "program"> & { readonly program: number };

export interface Launch {
  /** The seats that are waiting for the service to come up. */
  readonly chain: readonly number[];
  /** Hold what it sends to other services until `release`. */
  readonly held: boolean;
  /** Ask for its commands without calling `start`. */
  readonly dormant: boolean;
  /** It comes back on a new worker, and nobody waits to hear how that goes. */
  readonly restored?: boolean;
}

/**
 * From the main thread to a worker. Orders travel on a port, because some carry modules and
 * shared memory. A worker obeys every order posted before a message was sent, before it reads it.
 */
export type Order =
  | { readonly kind: "connect"; readonly end: LinkEnd }
  | { readonly kind: "disconnect"; readonly thread: number }
  | { readonly kind: "route"; readonly path: string; readonly route: Route | undefined }
  /** Says what a number stands for in the placements that follow, since a module is slow to pass. */
  | { readonly kind: "program"; readonly number: number; readonly program: Program }
  | { readonly kind: "place"; readonly placement: Posted }
  /** With a launch, the old version serves on until the new one is up, and stays if it fails. */
  | { readonly kind: "replace"; readonly placement: Posted }
  | { readonly kind: "release"; readonly seat: number }
  | { readonly kind: "remove"; readonly seat: number; readonly graceMs: number }
  | { readonly kind: "survey"; readonly round: number }
  | { readonly kind: "refuse"; readonly seat: number; readonly call: CallKey }
  | { readonly kind: "exit" };

/** A call's name among all threads. */
export type CallKey = `${number}:${number}`;

export function callKey(thread: number, call: number): CallKey {
  return `${thread}:${call}`;
}

/** An instance that is paused until a guest answers it. */
export interface Wait {
  readonly seat: number;
  /** The most instances that its seat can have. */
  readonly instances: number;
  readonly handling: CallKey | null;
  readonly awaiting: CallKey;
  readonly awaitedSeat: number;
}

/** From a worker to the main thread, as JSON on their ring: in order with the worker's messages. */
export type Report =
  | { readonly kind: "held"; readonly seat: number }
  | { readonly kind: "started"; readonly seat: number; readonly commands: readonly string[] }
  | { readonly kind: "unstarted"; readonly seat: number; readonly fault: Fault }
  | { readonly kind: "caller"; readonly seat: number; readonly sender: string }
  | { readonly kind: "crashed"; readonly seat: number; readonly fault: Fault }
  | { readonly kind: "removed"; readonly seat: number }
  | {
      readonly kind: "log";
      readonly path: string;
      readonly level: LogLevel;
      readonly text: string;
      readonly cid?: string;
    }
  | { readonly kind: "stalled" }
  | { readonly kind: "waits"; readonly round: number; readonly waits: readonly Wait[] };
