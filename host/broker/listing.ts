import { now } from "../protocol/clock.js";
import type { Fault } from "../protocol/errors.js";
import type { Limits } from "../protocol/limits.js";
import { type Gauges, Stat } from "../routing/gauges.js";
import type { Directory } from "./directory.js";
import type { Runner, Service } from "./service.js";

/** A service, as `list` on `/services/wasm` shows it. Counts run from its spawn. */
export interface ServiceInfo {
  readonly path: string;
  /** In a cluster, the name of the host that runs it. */
  readonly host?: string;
  /** `wasm`, `script`, `built-in`, or the name of the built-in that mounted it, such as `timer`. */
  readonly kind: string;
  /** `backoff` is between the restarts of a crash loop. */
  readonly state: "starting" | "running" | "backoff";
  readonly app: string;
  readonly parent: string | null;
  readonly commands: readonly string[];
  readonly contacts: readonly string[];
  /** The paths that it listens on, beside its own. */
  readonly listening: readonly string[];
  /** Up to 64 of those that have sent to it. */
  readonly callers: readonly string[];
  readonly limits: Limits;
  /** The workers that it runs on, numbered from 1; 0 is the main thread. */
  readonly workers: readonly number[];
  readonly instances: number;
  /** Messages waiting or in hand. */
  readonly pending: number;
  readonly handled: number;
  readonly failed: number;
  readonly cpuMs: number;
  /** The sum of the wall times of the messages handled. */
  readonly busyMs: number;
  readonly memoryBytes: number;
  readonly restarts: number;
  /** A guest's last crash, or the last failure of any other service. */
  readonly lastError: Fault | null;
  /** What its spec said, less any secret: `module` and `replicas`, `millis`, `route` and so on. */
  readonly details: Readonly<Record<string, unknown>>;
}

export function describeService(service: Service, directory: Directory, gauges: Gauges): ServiceInfo {
  const { endpoint, commands, callers, lastError, details } = service.runner as Runner;
  const { seats } = endpoint;
  const total = (stat: Stat): number => seats.reduce((sum, { id }) => sum + gauges.stat(id, stat), 0);
  const isBackingOff = seats.some(({ id }) => gauges.stat(id, Stat.backoffUntil) > now());
  return {
    path: service.path,
    host: directory.otherHosts?.ownName,
    kind: service.kind,
    state: service.state === "starting" ? "starting" : isBackingOff ? "backoff" : "running",
    app: service.app.path,
    parent: service.parent?.path ?? null,
    commands,
    contacts: service.contacts,
    listening: directory.pathsOf(service),
    callers,
    limits: service.limits,
    workers: seats.map(({ thread }) => thread),
    instances: total(Stat.instances),
    pending: Math.max(0, pendingAt(endpoint, gauges)),
    handled: total(Stat.handled),
    failed: total(Stat.failed),
    cpuMs: total(Stat.cpuMs),
    busyMs: total(Stat.busyMs),
    memoryBytes: total(Stat.memoryBytes),
    restarts: total(Stat.crashes),
    lastError,
    details,
  };
}

export function pendingAt({ seats }: Runner["endpoint"], gauges: Gauges): number {
  return seats.reduce((sum, { id }) => sum + gauges.load(id), 0);
}
