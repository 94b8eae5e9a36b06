import { MessageChannel, type MessagePort } from "node:worker_threads";
import type { Piscina } from "piscina";
import type { Program } from "../protocol/world.js";
import { Bell } from "../ring/bell.js";
import { type Order, type Placement, Pulse, type WorkerSetup } from "../routing/control.js";
import type { Gauges } from "../routing/gauges.js";

const KEPT_PROGRAMS = 16;

/** The main thread's handle on one life of one worker. */
export class WorkerThread {
  readonly bell = new Bell();
  /** Settles when the thread's task has ended, with the reason. Never rejects. */
  readonly ended: Promise<string>;
  private readonly pulse = new Int32Array(new SharedArrayBuffer(256));
  private readonly port: MessagePort;
  private readonly aborter = new AbortController();
  /** The programs that it holds ready, by number. */
  private readonly programs: Program[] = [];
  private programsSent = 0;
  private heartbeat = 0;
  private silentChecks = 0;

  constructor(
    readonly thread: number,
    piscina: Piscina,
    gauges: Gauges,
  ) {
    const { port1, port2: orders } = new MessageChannel();
    this.port = port1;
    const pulse = this.pulse.buffer as SharedArrayBuffer;
    const setup: WorkerSetup = { thread, bell: this.bell.memory, gauges: gauges.memory, pulse, orders };
    const { signal } = this.aborter;
    this.ended = piscina.run(setup, { transferList: [orders], signal }).then(
      () => "it ended",
      (error: Error) => (signal.aborted ? String(signal.reason) : error.message),
    );
    this.ended.then(() => port1.close());
  }

  order(order: Order): void {
    this.port.postMessage(order, order.kind === "connect" ? [order.end.port] : []);
    Atomics.add(this.pulse, Pulse.orders, 1);
    this.bell.ring();
  }

  place(kind: "place" | "replace", placement: Placement): void {
    const { program } = placement;
    let number = this.programs.indexOf(program);
    if (number < 0) {
      number = this.programsSent++ % KEPT_PROGRAMS;
      this.programs[number] = program;
      this.order({ kind: "program", number, program });
    }
    this.order({ kind, placement: { ...placement, program: number } });
  }

  /** How many calls in a row have found no new heartbeat. */
  checkPulse(): number {
    const heartbeat = Atomics.load(this.pulse, Pulse.heartbeat);
    this.silentChecks = heartbeat === this.heartbeat ? this.silentChecks + 1 : 0;
    this.heartbeat = heartbeat;
    return this.silentChecks;
  }

  /** Ends the thread, whatever it is doing. */
  terminate(why: string): void {
    this.aborter.abort(why);
  }
}
