export const MAIN_THREAD = 0;

/** A mailbox on one thread, with the instances that serve it. */
export interface Seat {
  /** Unique among the host's live seats, and not soon reused. */
  readonly id: number;
  readonly thread: number;
  /** How many messages it can be handling at once. */
  readonly instances: number;
  /** While its load is below this, a small event is sure to fit and needs no acknowledgement. */
  readonly room: number;
}

/** Something that receives messages: a service, or a listener in host code. */
export interface Endpoint {
  readonly seats: readonly Seat[];
  readonly timeoutMs: number;
  readonly messageBytes: number;
  /** Its seat only relays, to another host. */
  readonly isRemote?: boolean;
}

/** Who is at one path. A route never changes: the main thread replaces it, on every thread. */
export interface Route {
  /** The mounted service first, then listeners from the earliest. An invoke goes to the first. */
  readonly endpoints: readonly Endpoint[];
  /** Senders that may use this path whatever their contacts: its parent, and those it granted. */
  readonly grantees: readonly string[];
}

/** Less than the mailbox, so that senders on several threads who all see room still about fit. */
export function roomFor(mailbox: number): number {
  return Math.min(Math.max(mailbox >>> 1, mailbox - 128), 4096);
}
