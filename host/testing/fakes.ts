import { setImmediate } from "node:timers/promises";
import type { Broker } from "../broker/broker.js";
import type { Desk, Handler } from "../broker/desk.js";
import { pendingAt } from "../broker/listing.js";
import { RingfenceError } from "../protocol/errors.js";
import { isRecord } from "../protocol/fields.js";
import { DEFAULT_LIMITS, LIMIT_RANGES } from "../protocol/limits.js";
import { OPEN_PATHS, resolvePath, WASM_PATH } from "../protocol/path.js";
import { noSuchCommand, quote } from "../protocol/text.js";

const CONCURRENCY = 1024;
/** Enough for a full mailbox. A guest that never stops sending must not hold up a reply for ever. */
const MAX_TURNS = 1024;

/** Handlers by command, or one for every command. `true` allows the contact and fakes nothing, as for a built-in. */
export type FakeContact = Handler | Readonly<Record<string, Handler>> | true;

/** A message that reached a fake, as plain data for `expect`. */
export interface SentMessage {
  readonly target: string;
  readonly command: string;
  readonly text: string;
}

/** The stand-ins for a guest's contacts. */
export class Fakes {
  readonly sent: SentMessage[] = [];
  private readonly desks = new Map<string, Desk>();

  constructor(
    private readonly broker: Broker,
    private readonly appPath: string,
  ) {}

  async add(typed: string, fake: unknown): Promise<void> {
    if (fake === true) return;
    const field = `contacts[${quote(typed)}]`;
    const path = resolvePath(typed, this.appPath, field);
    if (!isHandlers(fake)) {
      throw new RingfenceError("invalid", `${field}: expected a function, an object of functions by command, or true`);
    }
    if (path === WASM_PATH || OPEN_PATHS.includes(path)) {
      throw new RingfenceError("invalid", `${field}: the guest runs on it, so it cannot be faked; give true instead`);
    }
    const { desks, directory, registry } = this.broker;
    const handler: Handler = (message) => {
      const { command } = message;
      this.sent.push({ target: path, command, text: message.text() });
      if (typeof fake === "function") return fake(message);
      if (Object.hasOwn(fake, command)) return fake[command](message);
      throw new RingfenceError("unknown-command", noSuchCommand(path, command, Object.keys(fake)));
    };
    const builtIn = directory.owner(path);
    if (builtIn) await registry.stop(builtIn);
    const limits = { ...DEFAULT_LIMITS, messageMb: LIMIT_RANGES.messageMb.max };
    const desk = desks.open({ path, handler, limits, concurrency: CONCURRENCY });
    this.desks.set(path, desk);
    directory.listen(path, { endpoint: desk.endpoint, service: null });
  }

  /** Those with a message on its way, waiting or in hand. */
  busyPaths(): string[] {
    const busy = [...this.desks].filter(([, { endpoint }]) => pendingAt(endpoint, this.broker.gauges) > 0);
    return busy.map(([path]) => path);
  }

  /** A guest's events reach this thread ahead of its reply, but their handlers may still await their turn. */
  async caughtUp(): Promise<void> {
    for (let turns = 0; this.broker.desks.hasWork && turns < MAX_TURNS; turns++) await setImmediate();
  }
}

function isHandlers(fake: unknown): fake is Exclude<FakeContact, true> {
  return (
    typeof fake === "function" || (isRecord(fake) && Object.values(fake).every((each) => typeof each === "function"))
  );
}
