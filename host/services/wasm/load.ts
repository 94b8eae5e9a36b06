import { dirname, relative, sep } from "node:path";
import { App, type Service } from "../../broker/service.js";
import type { Entry, Manifest } from "../../manifest/manifest.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Message } from "../../protocol/message.js";
import { WASM_PATH } from "../../protocol/path.js";
import type { Context } from "../built-in.js";
import { blame, blaming, launcherOf } from "./launcher.js";
import { type GuestKind, type GuestSpec, SpecReader, withLaunches } from "./spec.js";

const GUEST_KINDS = new Map<string, GuestKind>([
  [WASM_PATH, "wasm"],
  ["/services/scripting", "script"],
]);

/** What `load` brought up. */
export interface LoadedApp {
  readonly path: string;
  /** The paths of its services. */
  readonly services: readonly string[];
}

/** A manifest's entries, sorted by when they are sent. */
export interface Plan {
  readonly guests: readonly GuestSpec[];
  /** The spawns of built-ins. */
  readonly mounts: readonly Entry[];
  readonly messages: readonly Entry[];
}

/** The host, as the app that a manifest describes. */
export function senderFor({ broker, settings }: Context, manifest: Manifest): Service {
  const app = new App(nameOf(manifest, settings.data), manifest.path, manifest.folder);
  app.contacts = manifest.contacts;
  app.limits = manifest.limits;
  return broker.registry.createTrusted(app);
}

/** Apps without a path must still be told apart, and by something that holds wherever the host is started. */
function nameOf({ path, file, entries }: Manifest, dataFolder: string): string {
  if (path !== "/") return path;
  if (file) return `/ ${relative(dirname(dataFolder), file).split(sep).join("/")}`;
  return `/ ${entries
    .map(({ key }) => key)
    .sort()
    .join(" ")}`;
}

export function planOf({ broker }: Context, manifest: Manifest, sender: Service): Plan {
  const coming = new Set(manifest.entries.map(({ listen }) => listen));
  const reader = new SpecReader(broker, sender, coming);
  const plan = { guests: [] as GuestSpec[], mounts: [] as Entry[], messages: [] as Entry[] };
  for (const entry of manifest.entries) {
    const kind = entry.command === "spawn" ? GUEST_KINDS.get(entry.target) : undefined;
    // A guest may send to its children once they are there, which the send itself checks.
    if (kind || !coming.has(entry.target)) blaming(entry, () => broker.post.authorize(sender, entry.target));
    if (kind) {
      // Each spec takes the main thread's time to read, so none is read that could not fit.
      if (!sender.trusted && plan.guests.length === sender.limits.children) blaming(entry, () => refuseSize(sender));
      const body = sender.trusted ? entry.body : withShared(entry.body, manifest);
      plan.guests.push({ ...blaming(entry, () => reader.read(body, kind)), origin: entry.origin });
    } else {
      (entry.command === "spawn" && entry.target.startsWith("/services/") ? plan.mounts : plan.messages).push(entry);
    }
  }
  return plan;
}

/**
 * Brings up all of a plan or none of it, and returns the paths of its services. Guests are mounted
 * first, but what they send is held until the built-ins' services are there too.
 */
export async function bringUp(context: Context, plan: Plan, sender: Service, within?: Message): Promise<string[]> {
  const { directory, registry, post } = context.broker;
  const paths = [...withLaunches(plan.guests).map(({ path }) => path), ...plan.mounts.map(({ listen }) => listen)];
  // The app may be spawning other things meanwhile, which are no part of this.
  const planned = (): Service[] =>
    paths
      .flatMap((path) => directory.owner(path) ?? [])
      .filter(({ app, parent }) => app === sender.app && parent === (sender.trusted ? null : sender));
  const before = new Set(planned());
  const send = async (entries: readonly Entry[]): Promise<void> => {
    for (const entry of entries)
      await post.invoke(sender, entry.target, entry.command, entry.body, { within }).catch(blame(entry));
  };
  try {
    const batch = { specs: plan.guests, requester: sender, chain: within?.envelope.chain };
    await context.use(launcherOf).launch({ ...batch, meanwhile: () => send(plan.mounts) });
    await send(plan.messages);
  } catch (error) {
    await Promise.all(planned().map((service) => !before.has(service) && registry.stop(service)));
    throw error;
  }
  return planned().map(({ path }) => path);
}

/** A guest loads a manifest into its own app, with its own rights. */
export function loadForGuest(context: Context, manifest: Manifest, guest: Service, within: Message): Promise<string[]> {
  if (manifest.path !== guest.app.path) {
    throw new RingfenceError("denied", `path: a guest loads into its own app, ${guest.app.path}; leave path out`);
  }
  return bringUp(context, planOf(context, manifest, guest), guest, within);
}

function refuseSize({ path, limits }: Service): never {
  const fix = "load fewer, or raise its limits.children";
  throw new RingfenceError("busy", `${path} may have ${limits.children} descendants; ${fix}`);
}

function withShared(body: Entry["body"], { contacts, limits }: Manifest): unknown {
  const own = body.limits ?? {};
  return {
    ...body,
    contacts: [body.contacts ?? [], contacts].flat(),
    limits: typeof own === "object" ? { ...limits, ...own } : own,
  };
}
