import { availableParallelism } from "node:os";
import type { Piscina } from "piscina";
import { RingfenceError, toError } from "../protocol/errors.js";
import { printable, shorten } from "../protocol/text.js";
import { THREAD_FLAGS } from "../protocol/thread-flags.js";
import type * as jobs from "./jobs.js";
import { rejected } from "./wasm/binary.js";

const IDLE_MS = 5000;
const MAX_WAITING = 1024;
/** The engine never forgets a signature, and slows as they mount up. This many may come from one guest's app. */
const MAX_SIGNATURES = 4096;
/** At least three, so that there is a thread for others while one client's jobs hang. */
const THREADS = Math.max(3, Math.min(availableParallelism(), 8));

type JobName = keyof typeof jobs;
type InputOf<Name extends JobName> = Parameters<(typeof jobs)[Name]>[0];
type ValueOf<Name extends JobName> = Extract<Awaited<ReturnType<(typeof jobs)[Name]>>, { value: unknown }>["value"];

/** Who a job is for. Each client gets a few threads at most, and waits behind its own jobs. */
export interface Client {
  readonly name: string;
  readonly trusted: boolean;
}

/** The threads that compile and rewrite. They start on demand and wind down when idle. */
export class AdmissionThreads {
  private pool: Promise<Piscina> | undefined;
  private readonly running: Client[] = [];
  private readonly waiting: { client: Client; start(): void }[] = [];
  private readonly signatures = new Map<string, Set<string>>();
  private closed = false;

  constructor(private readonly deadlineMs: number) {}

  async run<Name extends JobName>(name: Name, input: InputOf<Name>, client: Client): Promise<ValueOf<Name>> {
    if (this.waiting.filter((each) => each.client.name === client.name).length >= MAX_WAITING) {
      throw new RingfenceError("busy", `${MAX_WAITING} modules are waiting to be compiled; try again later`);
    }
    await new Promise<void>((start) => {
      this.waiting.push({ client, start });
      this.startNext();
    });
    try {
      const shown = this.signaturesOf(client);
      const outcome: jobs.Outcome<ValueOf<Name>> = await this.runOnThread(name, input);
      for (const signature of outcome.signatures) shown?.add(signature);
      if ("fault" in outcome) throw toError(outcome.fault);
      return outcome.value;
    } finally {
      this.running.splice(this.running.indexOf(client), 1);
      this.startNext();
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await (await this.pool)?.destroy();
  }

  /** Throws once a client that is not trusted has used up its share. */
  private signaturesOf({ name, trusted }: Client): Set<string> | null {
    if (trusted) return null;
    const shown = this.signatures.get(name) ?? new Set();
    this.signatures.set(name, shown);
    if (shown.size <= MAX_SIGNATURES) return shown;
    throw rejected(`the app's modules have used over ${MAX_SIGNATURES} function signatures; restart the host for more`);
  }

  private startNext(): void {
    const next = this.waiting.findIndex(({ client }) => {
      const own = this.running.filter(({ name }) => name === client.name).length;
      return this.running.length < THREADS && own < (client.trusted ? THREADS - 1 : 1);
    });
    if (next < 0) return;
    const [{ client, start }] = this.waiting.splice(next, 1);
    this.running.push(client);
    start();
  }

  /** Aborting ends the thread, which is the only way to stop a compiler that has hung. */
  private async runOnThread<Value>(name: JobName, input: unknown): Promise<jobs.Outcome<Value>> {
    const signal = AbortSignal.timeout(this.deadlineMs);
    try {
      if (this.closed) throw new Error("closed");
      this.pool ??= createPool();
      return await (await this.pool).run(input, { name, signal });
    } catch (error) {
      if (this.closed) throw new RingfenceError("stopped", "the host closed before the module was compiled");
      if (!signal.aborted)
        throw rejected(
          `the compiler gave up on it (${printable(shorten((error as Error).message, 300))}); simplify it`,
        );
      throw rejected(`compiling it took over ${this.deadlineMs} ms; simplify it, or raise the host's compileMs`);
    }
  }
}

async function createPool(): Promise<Piscina> {
  const { Piscina } = await import("piscina");
  const pool = new Piscina({
    filename: new URL("./jobs.js", import.meta.url).href,
    minThreads: 0,
    maxThreads: THREADS,
    idleTimeout: IDLE_MS,
    atomics: "disabled",
    recordTiming: false,
    resourceLimits: { maxOldGenerationSizeMb: 1024 },
    // The compilers take settings from the environment, which the cache's key does not cover.
    env: {},
    execArgv: THREAD_FLAGS,
  });
  // A thread that dies fails its own job, and one that dies idle is simply replaced.
  pool.on("error", () => {});
  return pool;
}
