import type { Endpoint, Route } from "../routing/routes.js";
import type { Occupant, OtherHosts } from "./other-hosts.js";
import type { Service } from "./service.js";

/** Someone who takes a path's messages without being mounted there. */
export interface Listener {
  readonly endpoint: Endpoint;
  /** The guest that listens; null for host code. */
  readonly service: Service | null;
  /** It gets invokes only if there is no other listener, however early it came. */
  readonly lastResort?: boolean;
}

/** Hears of each change, with no route if nobody is left at the path. */
export type RouteWatcher = (path: string, route: Route | undefined) => void;

/** Who is at each path. This is the original; every thread's routes are copies. */
export class Directory {
  /** Set in a cluster, before anything is mounted. Routes then include the other hosts; all else here is local. */
  otherHosts: OtherHosts | null = null;
  private readonly owners = new Map<string, Service>();
  private readonly listeners = new Map<string, readonly Listener[]>();
  private readonly listening = new Map<Service, Set<string>>();
  private readonly grants = new Map<Service, Set<string>>();
  private readonly introductions = new Map<Service, Service[]>();
  private readonly diversions = new Map<string, Endpoint>();
  private readonly watchers = new Set<RouteWatcher>();

  /** The service that is mounted at `path`. */
  owner(path: string): Service | undefined {
    return this.owners.get(path);
  }

  services(): Service[] {
    return [...this.owners.values()];
  }

  listenersAt(path: string): readonly Listener[] {
    return this.listeners.get(path) ?? [];
  }

  /** Who is at `path` on other hosts. */
  elsewhere(path: string): readonly Occupant[] {
    return this.otherHosts?.occupantsOf(path) ?? [];
  }

  isDiverted(path: string): boolean {
    return this.diversions.has(path);
  }

  /** The paths that a guest listens on, beside its own. */
  pathsOf(service: Service): readonly string[] {
    return [...(this.listening.get(service) ?? [])];
  }

  grantsOf(service: Service): ReadonlySet<string> {
    return this.grants.get(service) ?? new Set();
  }

  /** Returns the function that ends the watch. */
  watch(watcher: RouteWatcher): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Guests that were listening there stop, since no guest may overhear a service. */
  mount(service: Service): void {
    const { path } = service;
    for (const listener of this.listenersAt(path)) if (listener.service) this.forget(path, listener);
    this.owners.set(path, service);
    this.publish(path);
  }

  unmount(service: Service): void {
    for (const path of this.pathsOf(service)) this.unlistenGuest(path, service);
    this.listening.delete(service);
    this.grants.delete(service);
    for (const sibling of this.introductions.get(service) ?? []) {
      if (sibling.isLive) this.setGrant(sibling, service.path, false);
    }
    this.introductions.delete(service);
    if (this.owners.get(service.path) !== service) return;
    this.owners.delete(service.path);
    this.publish(service.path);
  }

  listen(path: string, listener: Listener): void {
    const { service } = listener;
    const listeners = [...this.listenersAt(path), listener];
    this.listeners.set(path, [
      ...listeners.filter((each) => !each.lastResort),
      ...listeners.filter((each) => each.lastResort),
    ]);
    if (service) this.listening.set(service, (this.listening.get(service) ?? new Set<string>()).add(path));
    this.publish(path);
  }

  unlisten(path: string, listener: Listener): void {
    this.forget(path, listener);
    this.publish(path);
  }

  unlistenGuest(path: string, service: Service): void {
    const listener = this.listenersAt(path).find((each) => each.service === service);
    if (listener) this.unlisten(path, listener);
  }

  /** Lets the service at `grantee` send to `service`, or with `granted` false no longer. */
  setGrant(service: Service, grantee: string, granted: boolean): void {
    const grants = this.grants.get(service) ?? new Set<string>();
    if (granted) grants.add(grantee);
    else grants.delete(grantee);
    this.grants.set(service, grants);
    this.publish(service.path);
  }

  /** Lets `child` send to `sibling` for as long as both live. */
  introduce(child: Service, sibling: Service): void {
    this.introductions.set(child, [...(this.introductions.get(child) ?? []), sibling]);
    this.setGrant(sibling, child.path, true);
  }

  /** Sends what is meant for the service at `path` to `endpoint` instead, until called with null. */
  divert(path: string, endpoint: Endpoint | null): void {
    if (endpoint) this.diversions.set(path, endpoint);
    else this.diversions.delete(path);
    this.publish(path);
  }

  /** For when a service's endpoint or parent has changed. */
  refresh(service: Service): void {
    for (const path of [service.path, ...this.pathsOf(service)]) this.publish(path);
  }

  /** Works out the route of `path` again, and tells the watchers. */
  publish(path: string): void {
    const owner = this.owners.get(path);
    const endpoints = this.listenersAt(path).map(({ service, endpoint }) => service?.runner?.endpoint ?? endpoint);
    const first = this.diversions.get(path) ?? owner?.runner?.endpoint;
    if (first) endpoints.unshift(first);
    const grantees = owner ? [...(owner.parent ? [owner.parent.path] : []), ...this.grantsOf(owner)] : [];
    const local = endpoints.length > 0 ? { endpoints, grantees } : undefined;
    const route = this.otherHosts ? this.otherHosts.merge(path, local) : local;
    for (const watcher of this.watchers) watcher(path, route);
  }

  private forget(path: string, listener: Listener): void {
    const others = this.listenersAt(path).filter((each) => each !== listener);
    if (others.length > 0) this.listeners.set(path, others);
    else this.listeners.delete(path);
    if (listener.service) this.listening.get(listener.service)?.delete(path);
  }
}
