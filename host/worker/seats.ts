import { receiveMessageOnPort } from "node:worker_threads";
import { Answer, type Envelope } from "../protocol/envelope.js";
import type { Program } from "../protocol/world.js";
import { callKey, type Order, type Placement, type Posted, Pulse, type WorkerSetup } from "../routing/control.js";
import { Gauges } from "../routing/gauges.js";
import { Switchboard, type Terminal } from "../routing/switchboard.js";
import { Graveyard } from "./graveyard.js";
import { Outbox } from "./outbox.js";
import { type Quarters, Resident } from "./resident.js";
import { App, RunQueue } from "./run-queue.js";
import { Waits } from "./waits.js";

/** The seats on one worker, kept as the main thread orders. */
export class Seats implements Terminal, Quarters {
  readonly switchboard: Switchboard;
  readonly outbox: Outbox;
  readonly queue: RunQueue;
  readonly graveyard = new Graveyard();
  readonly waits: Waits;
  private readonly residents = new Map<number, Resident>();
  dismissed = false;
  private readonly apps = new Map<number, App>();
  private readonly programs: Program[] = [];
  private readonly pulse: Int32Array;
  private unmeasured: Resident[] = [];
  private obeyed = 0;

  constructor(private readonly setup: WorkerSetup) {
    const gauges = new Gauges(setup.gauges);
    this.switchboard = new Switchboard(setup.thread, gauges, this);
    this.outbox = new Outbox(this.switchboard);
    this.queue = new RunQueue(gauges);
    this.waits = new Waits(this.switchboard);
    this.pulse = new Int32Array(setup.pulse);
  }

  get hasOrders(): boolean {
    return Atomics.load(this.pulse, Pulse.orders) !== this.obeyed;
  }

  deliver(envelope: Envelope): void {
    const resident = this.residents.get(envelope.seat);
    if (resident !== undefined) resident.deliver(envelope);
    else this.switchboard.turnAway(envelope);
  }

  /** Only the main thread is sent reports. */
  report(): void {}

  warn(path: string, text: string): void {
    this.outbox.report({ kind: "log", path, level: "warn", text });
  }

  catchUp(): void {
    while (this.hasOrders) {
      this.obeyed = (this.obeyed + 1) | 0;
      this.obey(receiveMessageOnPort(this.setup.orders)?.message);
    }
  }

  get hasUnmeasured(): boolean {
    return this.unmeasured.length > 0;
  }

  ran(resident: Resident): void {
    this.unmeasured.push(resident);
  }

  measure(): void {
    for (const resident of this.unmeasured) resident.measure();
    this.unmeasured = [];
  }

  vacated({ seat, app }: Resident): void {
    this.residents.delete(seat);
    if (--app.residents === 0) this.apps.delete(app.account);
    this.outbox.report({ kind: "removed", seat });
  }

  private obey(order: Order): void {
    const { switchboard, residents } = this;
    switch (order.kind) {
      case "connect":
        switchboard.connect(order.end);
        break;
      case "disconnect":
        switchboard.disconnect(order.thread, "its worker was lost");
        break;
      case "route":
        switchboard.setRoute(order.path, order.route);
        break;
      case "program":
        this.programs[order.number] = order.program;
        break;
      case "place":
        this.place(this.withProgram(order.placement));
        break;
      case "replace":
        residents.get(order.placement.seat)?.replace(this.withProgram(order.placement));
        break;
      case "release":
        residents.get(order.seat)?.release();
        break;
      case "remove":
        residents.get(order.seat)?.leave(order.graceMs);
        break;
      case "survey":
        this.outbox.report({ kind: "waits", round: order.round, waits: this.waits.list() });
        break;
      case "refuse":
        this.breakCycle(order.seat, order.call);
        break;
      case "exit":
        this.dismissed = true;
    }
  }

  private withProgram(posted: Posted): Placement {
    return { ...posted, program: this.programs[posted.program] };
  }

  private place(placement: Placement): void {
    const app = this.apps.get(placement.account) ?? new App(placement.account);
    this.apps.set(app.account, app);
    app.residents++;
    this.residents.set(placement.seat, new Resident(placement, app, this));
  }

  private breakCycle(seat: number, call: string): void {
    const why = "the call would wait for ever, as its target is waiting for the caller; use event or invokeAsync";
    const isTheCall = (envelope: Envelope): boolean =>
      envelope.isAwaited && callKey(envelope.origin?.thread ?? -1, envelope.call) === call;
    this.residents.get(seat)?.mailbox.evict(isTheCall, Answer.fail("cycle", why));
  }
}
