import { Cron } from "croner";
import type { Behaviour, Commands } from "../broker/local-runner.js";
import type { Service } from "../broker/service.js";
import { formatCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import type { Answer } from "../protocol/envelope.js";
import { RingfenceError } from "../protocol/errors.js";
import { Fields } from "../protocol/fields.js";
import { LogLimit } from "../protocol/log-limit.js";
import type { Message } from "../protocol/message.js";
import { resolvePath } from "../protocol/path.js";
import { printable, quote } from "../protocol/text.js";
import type { Context, Opener } from "./built-in.js";

const MAX_ECHOES = 64;
const MAX_CRON_LENGTH = 200;
const MINUTE_MS = 60_000;
const YEAR_MS = 366 * 86_400_000;

/** When ticks fall. Times are in milliseconds, on a clock of the schedule's choice. */
interface Schedule {
  readonly details: Readonly<Record<string, unknown>>;
  /** The longest that it may go without a look at its clock. */
  readonly maxWaitMs: number;
  now(): number;
  /** The first tick after `time`, or null if there will be no more. */
  after(time: number): number | null;
}

/** Lets a cluster have a timer fire on one host only. */
export interface TickGate {
  allows(timer: Service, echo: string): boolean;
}

export const tickGate = (): TickGate => ({ allows: () => true });

export const open: Opener = (context) => {
  const spawn = (message: Message, requester: Service): string => {
    const fields = new Fields(message.json(), ["millis", "cron", "timezone", "listen", "echo"]);
    const listen = fields.string("listen") ?? fields.missing("listen", '"*clock"');
    const path = resolvePath(listen, requester.app.path, "listen");
    const schedule = readSchedule(fields);
    const echoes = readEchoes(context, fields, requester);
    const mounting = { kind: "timer", requester, path, fingerprint: message.text() };
    return context.broker.mount(mounting, (service) => new Timer(context, service, schedule, echoes)).path;
  };
  return { paths: { "/services/timer": { spawn } } };
};

function readSchedule(fields: Fields): Schedule {
  const millis = fields.number("millis", { min: 1, max: YEAR_MS });
  const cron = fields.string("cron");
  const timezone = fields.string("timezone");
  if (millis !== undefined && cron !== undefined) fields.refuse("cron", "give either millis or cron, not both");
  if (cron !== undefined) return cronSchedule(fields, cron, timezone);
  if (millis === undefined) fields.refuse("millis", 'is required, as in millis: 1000, or else cron: "0 * * * *"');
  if (timezone !== undefined) fields.refuse("timezone", "goes with cron; remove it");
  // Ticks are counted from the start, so one that is late does not move the next.
  const start = now();
  return {
    details: { millis },
    maxWaitMs: 2 ** 31 - 1,
    now,
    after: (time) => start + (Math.floor((time - start) / millis + 1e-6) + 1) * millis,
  };
}

function cronSchedule(fields: Fields, cron: string, timezone: string | undefined): Schedule {
  if (timezone !== undefined && !isTimezone(timezone)) {
    fields.refuse("timezone", `${quote(timezone)} is not a time zone; name one such as "Europe/Paris" or "UTC"`);
  }
  let pattern: Cron;
  let first: Date | null;
  try {
    if (cron.length > MAX_CRON_LENGTH) throw new Error("it is too long");
    // The library would take it for a date, and tick once.
    if (cron.includes(":")) throw new Error("it is a time of day or a date");
    pattern = new Cron(cron, { timezone });
    first = pattern.nextRun();
  } catch (error) {
    const why = printable((error as Error).message.replace(/^Cron\w+: /, ""));
    const fix = 'write five or six fields, as in "30 9 * * *" for 9:30 each day';
    return fields.refuse("cron", `${quote(cron)} is not a schedule (${why}); ${fix}`);
  }
  if (first === null) fields.refuse("cron", `${quote(cron)} never comes; check its day and month`);
  return {
    details: { cron, timezone },
    // The date moves on while the machine sleeps, or when it is set, and a timeout does not.
    maxWaitMs: MINUTE_MS,
    now: Date.now,
    after: (time) => pattern.nextRun(new Date(time))?.getTime() ?? null,
  };
}

function isTimezone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat("en", { timeZone });
    return true;
  } catch {
    return false;
  }
}

/** Each path, with whose rights it is sent to. */
function readEchoes({ broker }: Context, fields: Fields, requester: Service): Map<string, Service> {
  return new Map(
    fields.strings("echo", MAX_ECHOES).map((echo) => [broker.post.authorize(requester, echo, "echo"), requester]),
  );
}

class Timer implements Behaviour {
  readonly commands: Commands = { echo: (message, requester) => this.echo(message, requester) };
  private handle: NodeJS.Timeout | undefined;
  private ticks = 0;
  /** The listeners, by path and seat, that have not finished their last tick. They get no other. */
  private readonly behind = new Set<string>();
  private readonly warnings = new LogLimit(1);
  private lastWarning = { text: "", repeats: new LogLimit(1, MINUTE_MS) };

  constructor(
    private readonly context: Context,
    private readonly service: Service,
    private readonly schedule: Schedule,
    private readonly echoes: Map<string, Service>,
  ) {
    this.waitFor(schedule.after(schedule.now()));
  }

  get details(): Readonly<Record<string, unknown>> {
    return { ...this.schedule.details, echo: [...this.echoes.keys()] };
  }

  close(): void {
    clearTimeout(this.handle);
  }

  private echo(message: Message, requester: Service): void {
    const fields = new Fields(message.json(), ["echo"]);
    const added = readEchoes(this.context, fields, requester);
    if (added.size === 0) fields.missing("echo", '"*cart"');
    if (new Set([...this.echoes.keys(), ...added.keys()]).size > MAX_ECHOES) {
      throw new RingfenceError("busy", `${this.service.path} already has ${MAX_ECHOES} echoes; spawn another timer`);
    }
    for (const [path, rights] of added) if (!this.echoes.get(path)?.isLive) this.echoes.set(path, rights);
    this.context.broker.directory.refresh(this.service);
  }

  private waitFor(due: number | null): void {
    if (due === null) return;
    const { schedule, context, service } = this;
    const wake = (): void => {
      if (context.isClosing || !service.isLive) return;
      const isDue = schedule.now() >= due;
      const { budget } = service.app;
      if (isDue && !budget.isSpent) budget.charge(() => this.tick());
      this.waitFor(isDue ? budget.charge(() => this.nextTick()) : due);
    };
    // Node prints a warning for a negative wait.
    this.handle = setTimeout(wake, Math.min(Math.max(1, Math.ceil(due - schedule.now())), schedule.maxWaitMs));
  }

  /** The search for a rare date can overflow the cron library's stack. */
  private nextTick(): number | null {
    try {
      return this.schedule.after(this.schedule.now());
    } catch (error) {
      const why = `its next tick could not be found, so it has had its last: ${(error as Error).message}`;
      this.context.broker.logs.write("error", this.service.path, why);
      return null;
    }
  }

  private tick(): void {
    const gate = this.context.use(tickGate);
    const echoes = [...this.echoes].filter(([path]) => gate.allows(this.service, path));
    if (echoes.length === 0 && this.echoes.size > 0) return;
    const body = JSON.stringify({ tick: ++this.ticks, time: Date.now() });
    for (const [path, rights] of echoes) {
      try {
        if (rights.isLive || rights.trusted) this.send(path, rights, body);
        else if (this.echoes.delete(path)) this.context.broker.directory.refresh(this.service);
      } catch (error) {
        this.warn(`a tick was not sent: ${(error as Error).message}`);
      }
    }
  }

  /** A tick goes to every listener like an event, but as an invoke, whose answer says when it is over. */
  private send(path: string, rights: Service, body: string): void {
    const { post, switchboard } = this.context.broker;
    const tick = post.address(this.service, path, "tick", body, { rights });
    const endpoints = switchboard.routes.get(path)?.endpoints ?? [];
    if (endpoints.length === 0) this.warn(`nobody is at ${path} to hear its ticks`);
    for (const endpoint of endpoints) {
      const listener = `${path} ${endpoint.seats[0].id}`;
      if (this.behind.has(listener)) continue;
      this.behind.add(listener);
      const settle = ({ error }: Answer): void => {
        this.behind.delete(listener);
        if (error && error.code !== "stopped")
          this.warn(`a tick failed: ${error.code}: ${error.message}`, formatCid(tick));
      };
      post.callEndpoint(tick.duplicate(), endpoint, { settle });
    }
  }

  /** The same trouble is logged once a minute, and any trouble once a second. */
  private warn(text: string, cid?: string): void {
    const repeats = text === this.lastWarning.text ? this.lastWarning.repeats : new LogLimit(1, MINUTE_MS);
    if (!repeats.take() || !this.warnings.take()) return;
    this.lastWarning = { text, repeats };
    this.context.broker.logs.write("warn", this.service.path, text, cid);
  }
}
