import { rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import type { Broker } from "../broker/broker.js";
import type { CallOptions } from "../embedding/call-options.js";
import { Host } from "../embedding/host.js";
import type { ModuleInput, Spec, SpecOptions } from "../embedding/specs.js";
import { createHost } from "../host.js";
import { RingfenceError } from "../protocol/errors.js";
import { Fields, isRecord } from "../protocol/fields.js";
import type { LogEntry } from "../protocol/log.js";
import type { Reply } from "../protocol/message.js";
import { resolvePath } from "../protocol/path.js";
import { type FakeContact, Fakes, type SentMessage } from "./fakes.js";

export interface GuestOptions extends Omit<SpecOptions, "contacts"> {
  /** The path to mount it at, which is also what `*` stands for. The default is `/guest`. */
  readonly listen?: string;
  /** By path. It may send to these and to nothing else. */
  readonly contacts?: Readonly<Record<string, FakeContact>>;
}

/** One guest on a host of its own, under the same limits and checks as in production. */
export interface TestGuest {
  readonly path: string;
  /** For whatever else a test needs, such as a second service. */
  readonly host: Host;
  /** What has reached the fakes, oldest first. */
  readonly sent: readonly SentMessage[];
  readonly logs: readonly LogEntry[];
  /** By the time it settles, what the guest sent and logged for this message is in `sent` and `logs`. */
  invoke(command: string, body?: unknown, options?: CallOptions): Promise<Reply>;
  /** Waits until no service or fake has a message waiting or in hand. Throws `timeout` if one still has. */
  settle(): Promise<void>;
  /** Ends the host and deletes its data. */
  close(): Promise<void>;
}

const KEYS = ["listen", "contacts", "listens", "config", "replicas", "limits"];
/** Test files compile side by side, often on a busy machine. */
const COMPILE_MS = 120_000;

/** Starts `module`, a source, a module or a script, with fakes for its contacts. */
export async function startGuest(module: ModuleInput, options: GuestOptions = {}): Promise<TestGuest> {
  const fields = new Fields(options, KEYS, "options");
  const path = resolvePath(fields.string("listen") ?? "/guest", "/", "listen");
  const contacts = fields.raw("contacts") ?? {};
  if (!isRecord(contacts)) return fields.refuse("contacts", 'expected fakes by path, as in { "/audit": () => {} }');
  const logs: LogEntry[] = [];
  const data = join(tmpdir(), `ringfence-${crypto.randomUUID()}`);
  const log = (entry: LogEntry): number => logs.push(entry);
  const host = await createHost({ workers: 1, port: 0, data, drainMs: 0, compileMs: COMPILE_MS, log });
  const { broker } = Host.contextOf(host);
  const fakes = new Fakes(broker, path);
  const close = (): Promise<void> => host.close().finally(() => rmSync(data, { recursive: true, force: true }));
  try {
    for (const [contact, fake] of Object.entries(contacts)) await fakes.add(contact, fake);
    const isScript = (typeof module === "string" || module instanceof URL) && /\.[cm]?js$/.test(String(module));
    const source = isScript ? { script: module } : { module };
    await host.spawn({ ...options, ...source, listen: path, contacts: Object.keys(contacts) } as Spec);
    await fakes.caughtUp();
  } catch (error) {
    await close();
    throw error;
  }
  return {
    path,
    host,
    sent: fakes.sent,
    logs,
    invoke: (command, body, callOptions) =>
      host.invoke(path, command, body, callOptions).finally(() => fakes.caughtUp()),
    settle: () => settle(broker, fakes),
    close,
  };
}

const SETTLE_MS = 30_000;

async function settle(broker: Broker, fakes: Fakes): Promise<void> {
  // A message can move from a service not yet looked at to one already seen, so look twice.
  for (let quiet = 0, until = performance.now() + SETTLE_MS; quiet < 2; await setTimeout(1)) {
    const services = broker.directory.services().filter((each) => broker.describe(each).pending > 0);
    const paths = [...services.map(({ path }) => path), ...fakes.busyPaths()];
    quiet = paths.length === 0 ? quiet + 1 : 0;
    if (quiet === 0 && performance.now() > until) {
      throw new RingfenceError("timeout", `${paths.join(", ")} still had messages after ${SETTLE_MS} ms`);
    }
  }
}
