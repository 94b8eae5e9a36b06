import { now } from "../protocol/clock.js";
import { type Envelope, NO_CHAIN } from "../protocol/envelope.js";
import { type Fault, RingfenceError } from "../protocol/errors.js";
import { MEBIBYTE } from "../protocol/limits.js";
import { printable, shorten } from "../protocol/text.js";
import type { Launch } from "../routing/control.js";
import { Agent, type Post, type Principal } from "./agent.js";
import { createGuest } from "./create-guest.js";
import { slice } from "./fiber.js";
import { type Guest, Step } from "./guest.js";
import type { App } from "./run-queue.js";
import type { Version } from "./version.js";

/** A guest that was woken by its deadline has this long to answer before it is cut off. */
const GRACE_MS = 100;

/**
 * A step that took much longer than a slice spent the rest on something other than the guest: the
 * system ran another process, or the engine compiled or collected. That is not held against it.
 */
const MAX_CHARGE_MS = 5;
const COPY_MS_PER_BYTE = 4 / MEBIBYTE;

/** What an instance needs of its seat. */
export interface Home {
  readonly app: App;
  readonly post: Post;
  readonly capacity: number;
  /** The instance was waiting, and can now go on. */
  woken(instance: Instance): void;
}

/** One guest, and the clocks that run on its start or its current message. */
export class Instance implements Principal {
  readonly agent: Agent;
  envelope: Envelope | null = null;
  /** Null until it has started. */
  commands: ReadonlySet<string> | null = null;
  /** How the last step ended. If `fault` is set, the instance is finished. */
  step: Step = Step.done;
  fault: Fault | null = null;
  startedAt = 0;
  guest: Guest | null = null;
  private lastCommand = "";
  private begun = false;
  private usedMs = 0;
  private deadline = 0;
  private isParked = false;
  private wasWoken = false;

  /** `launch` is given to the instance that a spawn or a reload is waiting for. */
  constructor(
    private readonly home: Home,
    readonly version: Version,
    readonly launch: Launch | undefined,
    time: number,
  ) {
    this.agent = new Agent(this, version, home.app, home.post);
    this.startClocks(time);
    this.agent.beginBoot(launch?.chain ?? NO_CHAIN, this.deadline);
  }

  get seatCapacity(): number {
    return this.home.capacity;
  }

  /** Only once it has started. */
  takes({ command, target }: Envelope): boolean {
    if (command === this.lastCommand) return true;
    if (!this.commands?.has(command)) return this.guest?.takesAnyCommandAt?.(target) === true;
    this.lastCommand = command;
    return true;
  }

  assign(envelope: Envelope, time: number): void {
    this.envelope = envelope;
    this.startClocks(time);
    this.agent.begin(envelope, this.deadline);
  }

  /** Runs the guest from `time` until `until` at most, and returns the time afterwards. */
  advance(time: number, until: number): number {
    const { cpuMs, timeoutMs } = this.version.placement.limits;
    slice.startedAt = time;
    slice.endsAt = Math.min(until, time + cpuMs - this.usedMs);
    slice.copiedBytes = 0;
    this.wasWoken = false;
    try {
      this.step = this.run();
    } catch (thrown) {
      this.fault = this.explain(thrown);
    }
    this.home.post.outbox.drain();
    const end = now();
    if (this.step === Step.done || this.fault !== null) return end;
    if (!this.guest?.isSettingUp) {
      this.usedMs += Math.min(end - time, MAX_CHARGE_MS + slice.copiedBytes * COPY_MS_PER_BYTE);
    }
    if (this.usedMs >= cpuMs) {
      this.fault = this.blame("cpu-limit", `was cut off after running for ${cpuMs} ms; raise its limits.cpuMs`);
    } else if (time > this.deadline + GRACE_MS) {
      this.fault = this.blame("timeout", `was cut off after ${timeoutMs} ms; raise its limits.timeoutMs`);
    } else if (this.step === Step.waiting) {
      if (this.wasWoken) this.step = Step.preempted;
      else this.isParked = true;
    }
    return end;
  }

  wake(): void {
    this.wasWoken = true;
    if (!this.isParked) return;
    this.isParked = false;
    this.home.woken(this);
  }

  dismiss(): void {
    this.isParked = false;
    this.guest?.dismiss?.();
    this.guest = null;
    this.envelope = null;
    this.agent.dismiss();
  }

  private startClocks(time: number): void {
    this.begun = false;
    this.usedMs = 0;
    this.startedAt = time;
    this.deadline = time + this.version.placement.limits.timeoutMs;
  }

  private run(): Step {
    if (this.begun) return (this.guest as Guest).resume();
    this.begun = true;
    if (this.guest !== null) return this.guest.handle(this.envelope as Envelope);
    this.guest = createGuest(this.agent);
    return this.guest.boot(this.launch?.dormant === true);
  }

  private explain(thrown: unknown): Fault {
    const ours = thrown instanceof RingfenceError;
    if (this.guest?.isOutOfMemory && !(ours && thrown.code !== "trapped")) {
      const { memoryMb } = this.version.placement.limits;
      return this.blame("memory-limit", `ran out of its ${memoryMb} MB of memory; raise its limits.memoryMb`);
    }
    if (ours) return this.blame(thrown.code, thrown.message);
    const why = thrown instanceof Error ? thrown.message : String(thrown);
    return this.blame("trapped", `trapped: ${printable(shorten(why, 300))}`);
  }

  private blame(code: Fault["code"], what: string): Fault {
    return { code, message: `${this.version.placement.path} ${what}` };
  }
}
