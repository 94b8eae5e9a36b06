import { isItsPlace } from "../../broker/authority.js";
import { type GuestRunner, PLAIN_LAUNCH } from "../../broker/guest-runner.js";
import type { Service } from "../../broker/service.js";
import { NO_CHAIN } from "../../protocol/envelope.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Context } from "../built-in.js";
import { checkWithin, excessOf } from "./confine.js";
import { blame, deploymentOf, fingerprintOf, type Launcher, launcherOf, type Provenance } from "./launcher.js";
import type { GuestSpec } from "./spec.js";
import { successionOf } from "./succession.js";

export interface ReloadOptions {
  /** In place of the one that it has. */
  readonly spec?: GuestSpec;
  /** The seats that wait for the reload. */
  readonly chain?: readonly number[];
  /** Leaves it running if its spec and the content of its files are as they were. */
  readonly ifChanged?: boolean;
}

export const reloaderOf = (context: Context): Reloader => new Reloader(context);

/** Builds a guest again and swaps it in between messages. If that fails, the old version serves on. */
export class Reloader {
  private readonly launcher: Launcher;
  /** One reload of a service follows another. */
  private readonly last = new WeakMap<Service, Promise<unknown>>();

  constructor(private readonly context: Context) {
    this.launcher = context.use(launcherOf);
  }

  reloadFor(requester: Service, path: string, chain: readonly number[]): Promise<void> {
    const service = this.context.broker.directory.owner(path);
    if (!requester.trusted && service?.parent !== requester) {
      throw new RingfenceError(
        "denied",
        `${requester.path} has no child at ${path}, and may reload only what it spawned`,
      );
    }
    if (!service) throw new RingfenceError("not-found", `no service is at ${path}; check the path`);
    if (this.launcher.provenance.has(service)) return this.reload(service, { chain });
    throw new RingfenceError("invalid", `${path} is not a guest, so it has no code to reload`);
  }

  reload(service: Service, options: ReloadOptions): Promise<void> {
    const swapped = (this.last.get(service) ?? Promise.resolve()).then(() => this.swap(service, options));
    this.last.set(
      service,
      swapped.catch(() => {}),
    );
    return swapped;
  }

  private async swap(service: Service, { spec: changed, chain = NO_CHAIN, ifChanged }: ReloadOptions): Promise<void> {
    const { launcher } = this;
    const { supervisor, logs } = this.context.broker;
    const known = launcher.provenance.get(service) as Provenance;
    const { requester } = known;
    const spec = changed ?? known.spec;
    const runner = service.runner as GuestRunner;
    const admitted = await launcher.admit(spec, requester);
    const { files, edition } = admitted;
    if (ifChanged && edition === known.edition && fingerprintOf(spec) === fingerprintOf(known.spec)) return;
    await runner.firstLaunch.started;
    if (!service.isLive) throw new RingfenceError("stopped", `${service.path} was stopped as it was being rebuilt`);
    supervisor.checkRoom(Math.max(0, spec.replicas - runner.deployment.replicas));
    const succession = this.context.use(successionOf);
    const { contacts, listens, limits } = service;
    if (changed && service.parent) checkWithin(service.parent, spec);
    // The new version uses its rights as it starts, while the old one still uses its own.
    service.contacts = [...new Set([...contacts, ...spec.contacts])];
    service.listens = [...new Set([...listens, ...spec.listens])];
    service.limits = spec.limits;
    succession.handOver(service);
    try {
      await runner.replace(deploymentOf(spec, admitted), { ...PLAIN_LAUNCH, chain }).started;
    } catch (error) {
      Object.assign(service, { contacts, listens, limits });
      succession.handOver(service);
      blame(spec)(error);
    } finally {
      if (changed) await this.holdToRights(service);
    }
    service.kind = spec.kind;
    launcher.provenance.set(service, { spec, requester, files, edition });
    launcher.onLaunched(service);
    logs.write("info", service.path, "reloaded");
  }

  /** Its rights may just have shrunk, and neither its listening nor its children may go beyond them. */
  private async holdToRights(parent: Service): Promise<void> {
    const { directory, registry, logs } = this.context.broker;
    for (const path of directory.pathsOf(parent)) {
      if (!isItsPlace(directory, parent, path)) directory.unlistenGuest(path, parent);
    }
    const beyond = [...parent.children].filter((child) => child.principal === child && excessOf(parent, child));
    for (const { path } of beyond) logs.write("warn", path, `stopped, as it had rights that ${parent.path} has lost`);
    await Promise.all(beyond.map((child) => registry.stop(child)));
  }
}
