import type { Answer } from "../protocol/envelope.js";
import type { Message } from "../protocol/message.js";
import type { Route } from "../routing/routes.js";
import type { ServiceInfo } from "./listing.js";

/** A service, by paths. Copies of one service on several hosts have the same. */
export interface Lineage {
  readonly path: string;
  readonly kind: string;
  readonly parent: string | null;
  readonly founder: string;
}

/** Someone who takes a path's messages on another host. */
export interface Occupant {
  readonly host: string;
  readonly isMounted: boolean;
  /** Null for host code. */
  readonly service: Lineage | null;
}

/** What the broker needs of a cluster. */
export interface OtherHosts {
  /** What listings call this host. */
  readonly ownName: string;
  /** Hears of each route as this host alone would have it, and returns it with the other hosts' receivers. */
  merge(path: string, local: Route | undefined): Route | undefined;
  /** In the order of the route. */
  occupantsOf(path: string): readonly Occupant[];
  /** Resolves once the hosts that are up know of every change made here so far. Never rejects. */
  settled(): Promise<void>;
  /** Their services; with `all`, their built-ins too. */
  list(all: boolean): Promise<ServiceInfo[]>;
  /**
   * Passes a message on to its target's copies on the other hosts, for a service whose copies each
   * hold a part of its state. Null if there are none, or if one of them has passed it here.
   */
  passToCopies(message: Message): Promise<Answer[]> | null;
}
