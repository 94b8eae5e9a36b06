import type { Broker } from "../broker/broker.js";
import { now } from "../protocol/clock.js";
import { isFault } from "../protocol/errors.js";
import { MAX_SEATS } from "../routing/gauges.js";
import type { Endpoint } from "../routing/routes.js";
import type { Dispatch } from "./dispatch.js";
import { identityOf } from "./ranking.js";
import { type Copy, Relay } from "./relay.js";
import type { Session } from "./session.js";

/** The rest of the seats stay free for this host's own services. */
const MAX_RELAYS = MAX_SEATS / 2;
/** Long enough for what a worker sent by its old routes to have arrived. */
const LINGER_MS = 1000;

/** One relay for each service or listener that this host reaches only on others. */
export class Relays {
  private readonly relays = new Map<string, Relay>();
  /** The relays in each path's route. */
  private readonly serving = new Map<string, Set<Relay>>();
  /** When each path last lost a relay. */
  private readonly vacated = new Map<string, number>();
  /** Paths that lack a relay for want of a seat. */
  private readonly unserved = new Set<string>();

  constructor(
    private readonly broker: Broker,
    private readonly dispatch: Dispatch,
  ) {}

  get isBusy(): boolean {
    return [...this.relays.values()].some(({ isBusy }) => isBusy);
  }

  /** Whether anything accepted here can go nowhere but to `session`. */
  owes(session: Session): boolean {
    const isOnlyThere = (copies: readonly Copy[]): boolean => copies.every((copy) => copy.session === session);
    return [...this.relays.values()].some(({ isBusy, copies }) => isBusy && [...copies.values()].some(isOnlyThere));
  }

  /** Begins a path's new route, to which `endpointFor` adds. */
  vacate(path: string): void {
    if (this.serving.delete(path)) this.vacated.set(path, now());
  }

  endpointFor(path: string, copies: readonly Copy[]): Endpoint | undefined {
    const identity = identityOf(copies[0]);
    const relay = this.relays.get(identity) ?? this.open(identity);
    if (relay) {
      this.serving.set(path, (this.serving.get(path) ?? new Set<Relay>()).add(relay));
      return relay.serve(path, copies);
    }
    if (this.unserved.size === 0) {
      const why = `this host has no seat left for it, and has ${MAX_RELAYS} at most for services on others`;
      this.broker.logs.write("error", path, `it cannot be reached from here: ${why}; stop some`);
    }
    this.unserved.add(path);
    return undefined;
  }

  /** Closes the relays that no route has named for a while. */
  tidy(): void {
    for (const [path, time] of this.vacated) if (now() - time > LINGER_MS) this.vacated.delete(path);
    const before = this.relays.size;
    for (const [identity, relay] of this.relays) {
      if (relay.isBusy) continue;
      for (const path of relay.copies.keys()) {
        if (!this.vacated.has(path) && !this.serving.get(path)?.has(relay)) relay.copies.delete(path);
      }
      if (relay.copies.size === 0 && this.relays.delete(identity)) relay.close();
    }
    if (this.relays.size === before) return;
    for (const path of [...this.unserved]) if (this.unserved.delete(path)) this.broker.directory.publish(path);
  }

  private open(identity: string): Relay | undefined {
    if (this.relays.size >= MAX_RELAYS) return undefined;
    try {
      const relay = this.broker.desks.seat((seat) => new Relay(seat, this.broker, this.dispatch));
      this.relays.set(identity, relay);
      return relay;
    } catch (error) {
      if (isFault(error, "busy")) return undefined;
      throw error;
    }
  }
}
