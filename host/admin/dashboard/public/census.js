// The services and their recent history, from the counters that `list` gives.

import { ask, repeat } from "./api.js";

export const SAMPLES = 60;
const MEASURES = ["rate", "failures", "latency", "cpu", "memory", "restarts"];
const COUNTERS = ["handled", "failed", "busyMs", "cpuMs"];
const MIN_PERIOD_MS = 1000;
/** A listing takes the host's main thread for a time that grows with its length. */
const PERIOD_MS_PER_SERVICE = 0.5;

/** The last `SAMPLES` values of each measure. NaN is no value. */
class History {
  #values = new Float32Array(MEASURES.length * SAMPLES).fill(Number.NaN);
  latest = {};

  add({ handled, failed, busyMs, cpuMs, memoryBytes, restarts }, elapsedMs) {
    this.latest = {
      rate: (handled * 1000) / elapsedMs,
      failures: (failed * 1000) / elapsedMs,
      latency: handled > 0 ? busyMs / handled : Number.NaN,
      cpu: cpuMs / elapsedMs,
      memory: memoryBytes,
      restarts,
    };
    this.#values.copyWithin(0, 1);
    for (const [index, name] of MEASURES.entries()) this.#values[(index + 1) * SAMPLES - 1] = this.latest[name];
  }

  series(measure) {
    const start = MEASURES.indexOf(measure) * SAMPLES;
    return this.#values.subarray(start, start + SAMPLES);
  }
}

class Census extends EventTarget {
  /** Each is `{info, history}`. In a cluster a path has one for each host that runs it. */
  services = [];
  /** All but the built-ins, whose work includes answering this page. */
  total = new History();
  /** When each sample was taken. */
  times = [];
  periodMs = MIN_PERIOD_MS;
  error = null;
  #known = new Map();
  #asking = Promise.resolve();

  start() {
    repeat(null, async () => {
      await this.refresh();
      return this.periodMs;
    });
  }

  /** One listing at a time, so that an older one never replaces a newer. */
  refresh() {
    this.#asking = this.#asking.then(() => this.#ask());
    return this.#asking;
  }

  async #ask() {
    try {
      this.#take(await ask("/services/wasm", "list", { all: true }), performance.now());
      this.error = null;
    } catch (error) {
      this.error = error;
    }
    this.dispatchEvent(new Event("change"));
  }

  /** Calls `draw` once there is a listing, and after each new one. */
  watch(signal, draw) {
    if (this.times.length > 0) draw();
    this.addEventListener("change", () => this.times.length > 0 && draw(), { signal });
  }

  #take(listing, time) {
    const elapsedMs = time - this.times.at(-1);
    const known = new Map();
    const sum = { handled: 0, failed: 0, busyMs: 0, cpuMs: 0, memoryBytes: 0, restarts: 0 };
    for (const info of listing) {
      const key = `${info.path} ${info.host}`;
      const old = this.#known.get(key);
      // Counters that went down are those of a new service at the same path.
      const before = old && COUNTERS.every((name) => old.info[name] <= info[name]) ? old.info : null;
      const step = { memoryBytes: info.memoryBytes, restarts: info.restarts };
      for (const name of COUNTERS) step[name] = before ? info[name] - before[name] : 0;
      const history = old?.history ?? new History();
      history.add(step, before ? elapsedMs : Number.NaN);
      known.set(key, { info, history });
      if (info.kind !== "built-in") for (const name in sum) sum[name] += step[name];
    }
    this.total.add(sum, elapsedMs);
    this.#known = known;
    this.services = [...known.values()];
    this.times = [...this.times, time].slice(-SAMPLES);
    this.periodMs = Math.max(MIN_PERIOD_MS, listing.length * PERIOD_MS_PER_SERVICE);
  }
}

export const census = new Census();
