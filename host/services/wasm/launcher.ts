import type { AdmittedProgram } from "../../admission/admission.js";
import { digest } from "../../admission/files.js";
import { isTakenElsewhere } from "../../broker/authority.js";
import { type Deployment, type GuestRunner, type Launching, PLAIN_LAUNCH } from "../../broker/guest-runner.js";
import type { Service } from "../../broker/service.js";
import { RingfenceError, toFault } from "../../protocol/errors.js";
import type { Context } from "../built-in.js";
import { checkWithin } from "./confine.js";
import { type GuestSpec, namesFile, withLaunches } from "./spec.js";
import { successionOf } from "./succession.js";

/** How a running guest came to be, which is all that reloading it needs. */
export interface Provenance extends Pick<AdmittedProgram, "files" | "edition"> {
  readonly spec: GuestSpec;
  readonly requester: Service;
}

export interface Batch {
  readonly specs: readonly GuestSpec[];
  /** Contacts to launch besides those of the specs. */
  readonly contacts?: readonly GuestSpec[];
  readonly requester: Service;
  /** The seats that are waiting for the batch to come up. */
  readonly chain?: readonly number[];
  /** Runs once every guest is mounted, and before any has sent to another. */
  meanwhile?(): Promise<void>;
}

interface Candidate {
  readonly spec: GuestSpec;
  readonly launched: boolean;
}

export const launcherOf = (context: Context): Launcher => new Launcher(context);

/** Brings guests up, a batch at a time: all of it, or none. */
export class Launcher {
  readonly provenance = new WeakMap<Service, Provenance>();
  /** Hears of each guest that has come up or been replaced. */
  onLaunched: (service: Service) => void = () => {};

  constructor(private readonly context: Context) {}

  async launch({ specs, contacts = [], requester, chain = [], meanwhile }: Batch): Promise<void> {
    const { registry } = this.context.broker;
    for (const spec of specs) {
      const child = this.context.use(successionOf).inheritedAt(requester, spec.path);
      if (child && child.fingerprint !== fingerprintOf(spec)) await this.supersede(child, spec, requester, chain);
    }
    const wanted = this.candidates(specs, contacts, requester);
    // A refusal is worth more before the compile than after it.
    let weight = 0;
    for (const { spec } of wanted) {
      weight += spec.replicas;
      blaming(spec, () => registry.checkRoom(requester, spec.path, weight));
    }
    const programs = await Promise.all(wanted.map(({ spec }) => this.admit(spec, requester)));
    const held = wanted.length > 1 || meanwhile !== undefined || wanted.some(({ spec }) => spec.siblings.length > 0);
    const mounted: { spec: GuestSpec; runner: GuestRunner; launching: Launching }[] = [];
    try {
      for (const [index, candidate] of wanted.entries()) {
        if (this.isRunning(candidate, requester)) continue;
        const { spec } = candidate;
        const mount = (): GuestRunner => this.mount(candidate, requester, programs[index], { chain, held });
        const runner = blaming(spec, () => (requester.trusted ? mount() : requester.app.budget.charge(mount)));
        mounted.push({ spec, runner, launching: runner.firstLaunch });
      }
      const started = Promise.all(mounted.map(({ spec, launching }) => launching.started.catch(blame(spec))));
      if (held) {
        await Promise.race([started, Promise.all(mounted.map(({ launching }) => launching.settled))]);
        await meanwhile?.();
        for (const { spec, runner } of mounted) this.introduce(runner.service, spec.siblings);
        for (const { runner } of mounted) runner.release();
      }
      await started;
    } catch (error) {
      await Promise.all(mounted.map(({ runner }) => registry.stop(runner.service)));
      throw error;
    }
    for (const { runner } of mounted) this.onLaunched(runner.service);
  }

  /** Starts a guest without its `start`, to learn its commands, and stops it again. */
  async inspect(spec: GuestSpec, requester: Service): Promise<{ commands: readonly string[]; models: string | null }> {
    const admitted = await this.admit(spec, requester);
    const { registry, supervisor } = this.context.broker;
    const service = registry.create(spec.path, spec.kind, spec.app, spec);
    const runner = supervisor.launch(service, deploymentOf(spec, admitted), {
      ...PLAIN_LAUNCH,
      dormant: true,
      held: true,
    });
    try {
      await runner.firstLaunch.settled;
      runner.release();
      await runner.firstLaunch.started;
      return { commands: runner.commands, models: admitted.program.models };
    } finally {
      await runner.end();
    }
  }

  async admit(spec: GuestSpec, requester: Service): Promise<AdmittedProgram> {
    const { context } = this;
    const client = { name: requester.trusted ? "" : requester.app.name, trusted: requester.trusted };
    const request = { module: spec.source, folder: spec.folder, client };
    try {
      if (spec.kind === "wasm") return await requester.onItsTime(() => context.admission.admit(request));
      const { admitScript } = await import("../scripting/admit.js");
      return await requester.onItsTime(() => admitScript(context, request));
    } catch (error) {
      return blame(spec)(error);
    }
  }

  /** Swaps `spec` into an inherited child. If its share of the quota or its siblings differ, it makes way instead. */
  private async supersede(child: Service, spec: GuestSpec, parent: Service, chain: readonly number[]): Promise<void> {
    const { context } = this;
    const old = this.provenance.get(child)?.spec;
    if (old?.replicas === spec.replicas && old.siblings.join() === spec.siblings.join()) {
      await context.use((await import("./reloader.js")).reloaderOf).reload(child, { spec, chain, ifChanged: true });
      child.fingerprint = fingerprintOf(spec);
    } else {
      await this.admit(spec, parent);
      await context.broker.registry.stop(child);
    }
    context.use(successionOf).adopt(parent, child);
  }

  /** The specs and the contacts that they launch, less those that are running. */
  private candidates(specs: readonly GuestSpec[], contacts: readonly GuestSpec[], requester: Service): Candidate[] {
    return withLaunches([...specs, ...contacts])
      .map((spec, index) => ({ spec, launched: index >= specs.length }))
      .filter((candidate) => !this.isRunning(candidate, requester));
  }

  private isRunning({ spec, launched }: Candidate, requester: Service): boolean {
    const { directory, registry } = this.context.broker;
    if (launched && directory.owner(spec.path)) return true;
    // Where it may, each host launches a copy of its own, which does not go when another host does.
    if (launched) return !requester.trusted && isTakenElsewhere(directory, requester, spec.path);
    return !requester.trusted && registry.twin(requester, spec.path, fingerprintOf(spec)) !== undefined;
  }

  private mount(
    { spec, launched }: Candidate,
    requester: Service,
    admitted: AdmittedProgram,
    launch: { chain: readonly number[]; held: boolean },
  ): GuestRunner {
    const { registry, supervisor } = this.context.broker;
    // A reload may have taken rights from the requester during the compile.
    if (!requester.trusted) checkWithin(requester, spec);
    const service = registry.create(spec.path, spec.kind, spec.app, spec);
    service.weight = spec.replicas;
    service.launched = launched;
    if (!requester.trusted) service.fingerprint = fingerprintOf(spec);
    this.provenance.set(service, { spec, requester, files: admitted.files, edition: admitted.edition });
    const deployment = deploymentOf(spec, admitted);
    return registry.mount(service, requester, () =>
      supervisor.launch(service, deployment, { ...launch, dormant: false }),
    );
  }

  private introduce(child: Service, siblings: readonly string[]): void {
    const { directory } = this.context.broker;
    for (const sibling of siblings.map((path) => directory.owner(path))) {
      if (child.isLive && sibling?.parent === child.parent) directory.introduce(child, sibling);
    }
  }
}

export function deploymentOf(spec: GuestSpec, { program }: AdmittedProgram): Deployment {
  const { contacts, listens, limits, config, replicas, source } = spec;
  // Source text may hold a secret from the environment, so only a file's name is listed.
  const name = namesFile(spec.kind, source) ? source : null;
  const details = { [spec.kind === "wasm" ? "module" : "script"]: name, replicas };
  return { program, contacts, listens, limits, config, replicas, details };
}

export function fingerprintOf({
  kind,
  source,
  contacts,
  siblings,
  listens,
  limits,
  config,
  replicas,
}: GuestSpec): string {
  return digest(source, JSON.stringify([kind, contacts, siblings, listens, limits, config, replicas]));
}

/** A function that throws an error again, as being about the manifest entry that it came from. */
export function blame({ origin }: { readonly origin?: string }): (error: unknown) => never {
  return (error) => {
    const { code, message } = toFault(error);
    throw origin ? new RingfenceError(code, `${origin}: ${message}`) : error;
  };
}

export function blaming<Value>(source: { readonly origin?: string }, work: () => Value): Value {
  try {
    return work();
  } catch (error) {
    return blame(source)(error);
  }
}
