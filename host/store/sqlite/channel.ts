import { existsSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { RingfenceError, toError } from "../../protocol/errors.js";
import { storeClosed } from "../rules.js";
import type { Committed, Operations, Request } from "./engine.js";

/** How long a request that nobody is waiting for may wait for company. */
const LAZY_MS = 5;

/** After the database fails to open, requests get the same error for this long without a new thread. */
const REOPEN_MS = 250;

/** Up to here, a second commit costs less than having each thread wait while the other works. */
const QUICK_SYNC_MS = 0.5;

type Name = keyof Operations;

/** A request whose parameters are only fixed when it is sent, so that more can join it until then. */
export interface Pending<Value = unknown> {
  readonly outcome: Promise<Value>;
  /** Until this is false, more may join it. */
  isOpen: boolean;
  pack(): Request;
  resolve(value: Value): void;
  reject(error: RingfenceError): void;
}

/**
 * The main thread's way to the store's thread, which it starts on first use. Requests run in the
 * order made, and those of one turn of the event loop cross together.
 */
export class Channel {
  isClosed = false;
  private worker: Worker | undefined;
  private unsent: Pending[] = [];
  private sent: Pending[] = [];
  private immediate: NodeJS.Immediate | undefined;
  private timer: NodeJS.Timeout | undefined;
  private failure: { error: RingfenceError; until: number } | undefined;
  private syncMs = 0;
  private closing: Promise<void> | undefined;

  constructor(readonly file: string) {}

  /** Whether there is a database, or soon will be. A read must not create one. */
  get exists(): boolean {
    return this.worker !== undefined || this.unsent.length > 0 || this.isClosed || existsSync(this.file);
  }

  call<N extends Name>(name: N, ...parameters: Parameters<Operations[N]>): Promise<ReturnType<Operations[N]>> {
    return this.enqueue(name, () => parameters).outcome;
  }

  enqueue<N extends Name>(
    name: N,
    parameters: () => Parameters<Operations[N]>,
    { lazy = false } = {},
  ): Pending<ReturnType<Operations[N]>> {
    let resolve!: (value: unknown) => void;
    let reject!: (error: RingfenceError) => void;
    const outcome = new Promise((...settlers) => {
      [resolve, reject] = settlers;
    });
    const pending: Pending = { outcome, resolve, reject, isOpen: !this.isClosed, pack: () => [name, ...parameters()] };
    if (this.isClosed) {
      reject(storeClosed());
    } else {
      this.unsent.push(pending);
      if (lazy) this.timer ??= setTimeout(() => this.send(), LAZY_MS);
      else this.immediate ??= setImmediate(() => this.send());
    }
    return pending as Pending<ReturnType<Operations[N]>>;
  }

  /** If the disk is quick and the thread has little in hand, sends what has gathered, so that both threads work. */
  sendEarly(): void {
    if (this.sent.length <= 1 && this.syncMs < QUICK_SYNC_MS) this.send();
  }

  /** Resolves when the thread has ended, which is when the file's lock is free. */
  close(): Promise<void> {
    this.isClosed = true;
    this.closing ??= this.finish();
    return this.closing;
  }

  private async finish(): Promise<void> {
    this.send();
    await Promise.allSettled(this.sent.map(({ outcome }) => outcome));
    const { worker } = this;
    if (worker === undefined) return;
    worker.ref();
    worker.postMessage(null);
    await new Promise((resolve) => worker.once("exit", resolve));
  }

  private send(): void {
    clearImmediate(this.immediate);
    clearTimeout(this.timer);
    this.immediate = this.timer = undefined;
    const batch = this.unsent;
    if (batch.length === 0) return;
    this.unsent = [];
    for (const pending of batch) pending.isOpen = false;
    if (this.failure && performance.now() < this.failure.until) {
      for (const pending of batch) pending.reject(this.failure.error);
      return;
    }
    this.worker ??= this.start();
    if (this.sent.length === 0) this.worker.ref();
    this.sent = this.sent.concat(batch);
    this.worker.postMessage(batch.map((pending) => pending.pack()));
  }

  private start(): Worker {
    const worker = new Worker(new URL("./thread.js", import.meta.url), { workerData: this.file, execArgv: [] });
    let why = `the thread that serves ${this.file} ended`;
    worker.on("message", (message: Committed | string) => {
      if (typeof message === "string") why = message;
      else this.receive(message);
    });
    worker.on("error", (error) => {
      why += ` (${error.message})`;
    });
    worker.on("exit", () => {
      const error = new RingfenceError("failed", why);
      this.worker = undefined;
      this.failure = { error, until: performance.now() + REOPEN_MS };
      for (const pending of this.sent.splice(0)) pending.reject(error);
    });
    return worker;
  }

  private receive({ outcomes, syncMs }: Committed): void {
    this.syncMs = syncMs;
    for (const [index, pending] of this.sent.splice(0, outcomes.length).entries()) {
      const [fault, value] = outcomes[index];
      if (fault) pending.reject(toError(fault));
      else pending.resolve(value);
    }
    if (this.sent.length === 0) this.worker?.unref();
  }
}
