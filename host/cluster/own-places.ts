import type { Directory } from "../broker/directory.js";
import type { Lineage } from "../broker/other-hosts.js";
import type { Service } from "../broker/service.js";
import type { Endpoint, Route } from "../routing/routes.js";
import { MOUNTED, type Note, type Place, type Receiver } from "./notes.js";
import type { Session } from "./session.js";
import { MAX_BODY_BYTES, writeNote } from "./wire.js";

export interface OwnPlace {
  readonly place: Place;
  /** By the id of their receiver. */
  readonly endpoints: ReadonlyMap<number, Endpoint>;
  /** The record that tells of it. */
  readonly note: Buffer;
}

/** What this host has at each path, as the other hosts are told. Only this can be reached from them. */
export class OwnPlaces {
  /** Once set, no host hears of anything here. What is already on its way is still served. */
  isWithdrawn = false;
  private readonly places = new Map<string, OwnPlace>();
  private readonly starting = new Set<string>();
  private readonly arrivals = new WeakMap<object, number>();
  private lastArrival = 0;

  constructor(
    private readonly directory: Directory,
    private readonly sessions: ReadonlyMap<string, Session>,
  ) {}

  at(path: string): OwnPlace | undefined {
    return this.places.get(path);
  }

  endpointOf(path: string, receiver: number): Endpoint | undefined {
    return this.places.get(path)?.endpoints.get(receiver);
  }

  /** Takes a path's route, as this host alone would have it, and tells the others if it is news. */
  update(path: string, route: Route | undefined): void {
    const before = this.places.get(path);
    if (route === undefined && before === undefined) return;
    const { endpoints = [], grantees = [] } = route ?? {};
    const place = { path, receivers: this.receiversAt(path, endpoints), grantees };
    const note = writeNote(JSON.stringify({ kind: "place", place } satisfies Note));
    const byId = new Map(place.receivers.map(({ id }, index) => [id, endpoints[index]]));
    if (route) this.places.set(path, { place, endpoints: byId, note });
    else this.places.delete(path);
    if (place.receivers.some(({ isStarting }) => isStarting)) this.starting.add(path);
    else this.starting.delete(path);
    if (this.isWithdrawn || before?.note.equals(note)) return;
    for (const session of this.sessions.values()) session.tellInTurn(path, note);
  }

  /** A service that has finished starting changes no route, so it has to be looked for. */
  noteStarted(): void {
    for (const path of this.starting)
      if (this.directory.owner(path)?.state !== "starting") this.directory.publish(path);
  }

  /** Whoever comes here after this ranks behind the receivers of `place`, whatever the hosts' calendars say. */
  witness({ receivers }: Place): void {
    for (const { since } of receivers) this.lastArrival = Math.max(this.lastArrival, since);
  }

  tellAll(session: Session): void {
    if (!this.isWithdrawn) for (const { note } of this.places.values()) session.stream.write(note);
    session.tell({ kind: "ready" });
  }

  private receiversAt(path: string, endpoints: readonly Endpoint[]): Receiver[] {
    const listeners = this.directory.listenersAt(path);
    const first = endpoints.length - listeners.length;
    const receivers = listeners.map((listener, index): Receiver => {
      const { service, endpoint, lastResort = false } = listener;
      return {
        id: service ? service.id : -endpoint.seats[0].id,
        service: service && lineageOf(service),
        since: this.arrivalOf(listener),
        isLastResort: lastResort,
        isStarting: false,
        ...capacityOf(endpoints[first + index]),
        echoes: [],
      };
    });
    return first === 0 ? receivers : [this.mountedAt(path, endpoints[0]), ...receivers];
  }

  private mountedAt(path: string, endpoint: Endpoint): Receiver {
    const owner = this.directory.owner(path);
    // A stand-in has the path while its service is replaced.
    if (owner === undefined) return (this.places.get(path) as OwnPlace).place.receivers[0];
    return {
      id: MOUNTED,
      service: lineageOf(owner),
      since: this.arrivalOf(owner),
      isLastResort: false,
      isStarting: owner.state === "starting" && owner.principal === owner,
      ...capacityOf(endpoint),
      echoes: isClusterTimer(owner) ? (owner.runner?.details.echo as string[]) : [],
    };
  }

  private arrivalOf(receiver: object): number {
    if (!this.arrivals.has(receiver)) {
      this.lastArrival = Math.max(Date.now(), this.lastArrival + 0.001);
      this.arrivals.set(receiver, this.lastArrival);
    }
    return this.arrivals.get(receiver) as number;
  }
}

/** A guest's timer serves that copy of the guest. One that the host spawned is the cluster's. */
export function isClusterTimer(service: Service): boolean {
  return service.kind === "timer" && service.founder === service;
}

function lineageOf({ path, kind, parent, founder }: Service): Lineage {
  return { path, kind, parent: parent?.path ?? null, founder: founder.path };
}

function capacityOf({ timeoutMs, messageBytes, seats }: Endpoint) {
  return { timeoutMs, messageBytes: Math.min(messageBytes, MAX_BODY_BYTES), room: seats[0].room };
}
