import type { Broker } from "../broker/broker.js";
import type { Occupant } from "../broker/other-hosts.js";
import { isReserved } from "../protocol/path.js";
import type { Endpoint, Route } from "../routing/routes.js";
import { MOUNTED, type Place } from "./notes.js";
import type { OwnPlaces } from "./own-places.js";
import { type Claim, rank, rightfulCopies } from "./ranking.js";
import type { Copy } from "./relay.js";
import type { Relays } from "./relays.js";
import type { Session } from "./session.js";
import { Malformed } from "./wire.js";

const MAX_PLACES_PER_HOST = 1 << 20;

/** A claim of this host has an endpoint, and one of another host a session. */
export type Located = Claim & { readonly grantees: readonly string[] } & (
    | { readonly endpoint: Endpoint; readonly session?: undefined }
    | { readonly endpoint?: undefined; readonly session: Session }
  );

/** Who is at each path on the other hosts, and the routes that follow from that. */
export class Atlas {
  private readonly places = new Map<string, Map<Session, Place>>();
  private readonly pathsOf = new Map<Session, Set<string>>();

  constructor(
    private readonly broker: Broker,
    private readonly hostId: string,
    private readonly own: OwnPlaces,
    private readonly relays: Relays,
  ) {}

  learn(session: Session, place: Place): void {
    const { path } = place;
    const paths = this.pathsOf.get(session) ?? new Set();
    const hosts = this.places.get(path) ?? new Map<Session, Place>();
    if (place.receivers.length === 0) {
      paths.delete(path);
      hosts.delete(session);
    } else {
      if (paths.size >= MAX_PLACES_PER_HOST) throw new Malformed(`it claims more than ${MAX_PLACES_PER_HOST} paths`);
      this.pathsOf.set(session, paths.add(path));
      hosts.set(session, place);
      this.own.witness(place);
    }
    if (hosts.size > 0) this.places.set(path, hosts);
    else this.places.delete(path);
    if (place.receivers.some(({ id }) => id === MOUNTED)) this.makeWay(path);
    this.broker.directory.publish(path);
  }

  forget(session: Session): void {
    for (const path of this.pathsOf.get(session) ?? []) this.learn(session, { path, receivers: [], grantees: [] });
    this.pathsOf.delete(session);
  }

  merge(path: string, local: Route | undefined): Route | undefined {
    if (isReserved(path)) return local;
    this.own.update(path, local);
    this.relays.vacate(path);
    if (!this.places.has(path)) return local;
    const listeners = rank(this.claimsAt(path), this.hostId);
    const endpoints = listeners.flatMap(
      (copies) =>
        copies.find(({ endpoint }) => endpoint)?.endpoint ?? this.relays.endpointFor(path, copies as Copy[]) ?? [],
    );
    const mounted = listeners[0][0].receiver.id === MOUNTED ? listeners[0] : [];
    const grantees = [...new Set(mounted.flatMap((copy) => copy.grantees))];
    return endpoints.length > 0 ? { endpoints, grantees } : undefined;
  }

  occupantsOf(path: string): Occupant[] {
    if (!this.places.has(path)) return [];
    return rank(this.claimsAt(path), this.hostId)
      .flat()
      .flatMap(({ session, receiver: { id, service } }) =>
        session ? { host: session.member.name, isMounted: id === MOUNTED, service } : [],
      );
  }

  /** The copies of the service that is mounted at `path`, here and elsewhere, from the earliest. */
  copiesAt(path: string): Located[] {
    return rightfulCopies(this.claimsAt(path));
  }

  private claimsAt(path: string): Located[] {
    const { hostId } = this;
    const own = this.own.at(path);
    const claims: Located[] =
      own?.place.receivers.map((receiver) => {
        return { hostId, receiver, grantees: own.place.grantees, endpoint: own.endpoints.get(receiver.id) as Endpoint };
      }) ?? [];
    for (const [session, { receivers, grantees }] of this.places.get(path) ?? []) {
      for (const receiver of receivers) claims.push({ hostId: session.member.id, receiver, grantees, session });
    }
    return claims;
  }

  /** Another host has mounted a service at `path`, which no guest here may overhear or answer for. */
  private makeWay(path: string): void {
    const { directory, registry, logs } = this.broker;
    for (const listener of directory.listenersAt(path)) if (listener.service) directory.unlisten(path, listener);
    const owner = directory.owner(path);
    const copies = this.copiesAt(path);
    if (owner === undefined || copies.some(({ endpoint }) => endpoint)) return;
    logs.write(
      "warn",
      path,
      `it is stopped, since another service has its path on the host ${copies[0].session?.member.name}`,
    );
    void registry.stop(owner);
  }
}
