import { RingfenceError } from "../protocol/errors.js";
import { DEFAULT_LIMITS } from "../protocol/limits.js";
import { HOST_PATH } from "../protocol/path.js";
import { checkMayMount, givesSubtree } from "./authority.js";
import type { Directory } from "./directory.js";
import { App, type Rights, type Runner, Service } from "./service.js";

export const NO_RIGHTS: Rights = { contacts: [], listens: [], limits: DEFAULT_LIMITS };

/** Every sender by its id, and the tree of who spawned whom. */
export class Registry {
  /** The embedder and the CLI. */
  readonly host: Service;
  private readonly senders = new Map<number, Service>();
  private lastId = 0;
  private closed = false;

  constructor(private readonly directory: Directory) {
    this.host = this.createTrusted(new App(HOST_PATH, "/", process.cwd()));
  }

  sender(id: number): Service | undefined {
    return this.senders.get(id);
  }

  /** A record that is not yet known to anyone. */
  create(path: string, kind: string, app: App, rights: Rights): Service {
    do this.lastId = (this.lastId + 1) & 0x7fffffff;
    while (this.senders.has(this.lastId));
    return new Service(this.lastId, path, kind, app, rights);
  }

  /** Lets a service that is mounted nowhere send to built-ins, until `forget`. */
  enrol(service: Service): Service {
    service.state = "running";
    this.senders.set(service.id, service);
    return service;
  }

  forget(service: Service): void {
    service.state = "stopped";
    this.senders.delete(service.id);
  }

  /** The host, acting for one app: what it spawns belongs to that app. */
  createTrusted(app: App): Service {
    const service = this.create(HOST_PATH, "host", app, NO_RIGHTS);
    service.trusted = true;
    return this.enrol(service);
  }

  /** The app of what `requester` spawns at `path`. */
  appFor(requester: Service, path: string, folder = requester.app.folder): App {
    return requester === this.host ? new App(path, path, folder) : requester.app;
  }

  /** The child that `requester` already has at `path` from the same spec, if it is a guest that has one. */
  twin(requester: Service, path: string, fingerprint: string): Service | undefined {
    const existing = this.directory.owner(path);
    return existing?.parent === requester && existing.fingerprint === fingerprint ? existing : undefined;
  }

  /** Throws unless `requester` may now mount something of this weight at `path`. */
  checkRoom(requester: Service, path: string, weight: number): void {
    if (this.closed || !requester.isLive) throw new RingfenceError("stopped", `${path}: its spawner is stopping`);
    checkMayMount(this.directory, requester, path);
    for (const elder of requester.trusted ? [] : [requester, ...requester.ancestors()]) {
      const { children } = elder.limits;
      if (elder.descendants + weight <= children) continue;
      const count = `${elder.path} may have ${children} descendants, each replica counting as one`;
      throw new RingfenceError("busy", `${count}; stop some, or raise its limits.children`);
    }
  }

  /** Mounts `service`, with the runner that `start` makes once the checks have passed. */
  mount<Made extends Runner>(service: Service, requester: Service, start: () => Made): Made {
    this.checkRoom(requester, service.path, service.weight);
    const runner = start();
    service.runner = runner;
    if (!requester.trusted) {
      service.parent = requester;
      service.founder = requester.founder;
      service.hasSubtree = givesSubtree(requester, service.path);
      requester.children.add(service);
      for (const elder of service.ancestors()) elder.descendants += service.weight;
    }
    this.senders.set(service.id, service);
    this.directory.mount(service);
    return runner;
  }

  /** Stops the service and its descendants. Its path is free at once. */
  stop(service: Service): Promise<void> {
    service.stopping ??= this.end(service);
    return service.stopping;
  }

  /** From now on nothing can be mounted. */
  close(): void {
    this.closed = true;
  }

  private async end(service: Service): Promise<void> {
    const { parent } = service;
    service.state = "stopping";
    this.directory.unmount(service);
    for (const child of service.children) if (child.launched && child.isLive) this.passUp(child, service);
    // A line of descendants can be too long to stop by recursion.
    await null;
    await Promise.all([service.runner?.end(), ...[...service.children].map((child) => this.stop(child))]);
    for (const elder of service.ancestors()) elder.descendants -= service.weight;
    parent?.children.delete(service);
    this.forget(service);
  }

  private passUp(child: Service, from: Service): void {
    let heir = from.parent;
    while (heir !== null && !heir.isLive) heir = heir.parent;
    for (const elder of child.ancestors()) {
      if (elder === heir) break;
      elder.descendants -= child.weight + child.descendants;
    }
    from.children.delete(child);
    heir?.children.add(child);
    child.parent = heir;
    this.directory.refresh(child);
  }
}
