import type { Cid } from "../protocol/cid.js";
import type { Fault } from "../protocol/errors.js";

/**
 * Where durable messages and keys are kept. Several hosts may share one store.
 *
 * A store trusts its caller with paths, rights and sizes. It rejects with a `RingfenceError`:
 * `busy` at a bound, `invalid` for an option that it cannot give (by name), `stopped` once closed,
 * and `failed` when the medium does. Times are milliseconds since 1970.
 */
export interface Store {
  readonly queue: Queue;
  readonly keys: Keys;
  /** The bytes now charged to `owner`, by `messageCost` and `keyCost`. */
  usage(owner: string): Promise<number>;
  /** Finishes the writes already asked for. Messages still on lease go back to their queues. */
  close(): Promise<void>;
}

/** What `owner` may hold in all. `bytes` may be infinite. */
export interface Quota {
  readonly owner: string;
  readonly bytes: number;
}

/**
 * Who pays for a write: the writer, then, if a guest spawned it, the first of its line. Each is
 * charged in full, and refunded when the message or key goes.
 */
export type Quotas = readonly Quota[];

export interface Queue {
  /**
   * Resolves to the message's id once it would survive a power cut. Appends keep the order of the
   * calls, awaited or not. The caller leaves the message's bytes alone until then.
   */
  append(message: NewMessage, bounds: Bounds): Promise<string>;

  /**
   * Waits for the topic's next message: the oldest of the highest priority, among those whose
   * delay is over. A topic has one lease at a time, across all hosts. Resolves to `undefined`
   * when `signal` aborts, when the store closes, or (perhaps after lingering) if nothing is queued.
   */
  take(topic: string, signal: AbortSignal): Promise<Lease | undefined>;

  /**
   * Calls `listener` for each topic that has queued messages now, and from then on after a topic
   * gains some, through any host. Needless calls are allowed.
   */
  watch(listener: (topic: string) => void): Promise<void>;

  /** The topics that `pattern`, a path or a `/**` subtree, covers, by name. */
  topics(pattern: string, page: PageRequest): Promise<Page<Topic>>;

  /** Messages in the order of delivery, each body cut to `bodyBytes`. A page may be short of its limit. */
  browse(topic: string, state: State, page: PageRequest, bodyBytes: number): Promise<Page<BrowsedMessage>>;

  /** Queues one dead letter again, or all: same id, no failures, no expiry. Resolves to how many. */
  revive(topic: string, id?: string): Promise<number>;

  /** Deletes one message in `state`, or all. Resolves to how many. Settling a purged lease does nothing. */
  purge(topic: string, state: State, id?: string): Promise<number>;
}

/** A message is `queued` while it is delayed, waiting, on lease or backing off. */
export type State = "queued" | "dead";

export interface Bounds {
  readonly quotas: Quotas;
  /** The most messages that the topic may hold, dead letters included. */
  readonly depth: number;
}

/** What a handler is given. */
export interface Content extends Readonly<Cid> {
  readonly sender: string;
  readonly command: string;
  /** Packed, as in an envelope. */
  readonly headers: Uint8Array;
  readonly body: Uint8Array;
  readonly publishedAt: number;
}

export interface Schedule {
  /** From 0 to 9. Higher goes first. */
  readonly priority: number;
  /** It is not delivered before this time, or 0. */
  readonly dueAt: number;
  /** If it is still queued at this time it is dropped, and counted as expired. 0 is never. */
  readonly expiresAt: number;
}

export interface NewMessage extends Content, Schedule {
  readonly topic: string;
  /** For `IDEMPOTENCY_MS`, the same key from the same sender to the same topic gives the first id. */
  readonly idempotencyKey?: string;
}

export interface StoredMessage extends Content, Schedule {
  /** Never reused in this store. */
  readonly id: string;
  /** How many deliveries ended in `retry` or `bury`. */
  readonly failures: number;
  /** Why the last of them failed. */
  readonly error: Fault | null;
}

export interface BrowsedMessage extends StoredMessage {
  /** The length of the whole body. */
  readonly bodyBytes: number;
}

/**
 * The right to deliver one message, ended by exactly one of these calls. The holder may take again
 * without awaiting it. The store keeps a lease alive for as long as its host lives; if the host
 * dies, or an ending is lost in a crash, the message is delivered again.
 */
export interface Lease {
  readonly message: StoredMessage;
  /** It was handled. */
  acknowledge(): Promise<void>;
  /** It failed. It keeps its place, and only a higher priority passes it, for `delayMs`. */
  retry(error: Fault, delayMs: number): Promise<void>;
  /** It failed for the last time, and becomes a dead letter. */
  bury(error: Fault): Promise<void>;
  /** It never reached a handler. It keeps its place and its count of failures. */
  release(): Promise<void>;
}

export interface Topic {
  readonly topic: string;
  readonly queued: number;
  readonly dead: number;
  /** How many messages were dropped at their expiry. */
  readonly expired: number;
  /** The latest to be published, even if it has been handled, with its body cut to `PREVIEW_BYTES`. */
  readonly last: LastMessage | null;
}

export interface LastMessage extends Omit<Content, "headers"> {
  readonly id: string;
  readonly bodyBytes: number;
}

/** Each `space` is a separate set of keys. A write resolves once it would survive a power cut. */
export interface Keys {
  get(space: string, key: string): Promise<Uint8Array | undefined>;
  /** A write that needs no more room than the value it replaces is allowed even over quota. */
  set(space: string, key: string, value: Uint8Array, quotas: Quotas): Promise<void>;
  /** Resolves to whether the key was there. */
  delete(space: string, key: string): Promise<boolean>;
  /** Applies `addToCounter` atomically, across hosts too, and resolves to the sum. */
  increment(space: string, key: string, by: bigint, quotas: Quotas): Promise<bigint>;
  /** The keys that begin with `prefix`, in the order of their UTF-8 bytes. The cursor is a key. */
  list(space: string, prefix: string, page: PageRequest): Promise<Page<string>>;
}

export interface PageRequest {
  /** The `next` of the page before. It comes from outside, so it may be anything. */
  readonly after?: string;
  readonly limit: number;
}

export interface Page<Item> {
  readonly items: readonly Item[];
  /** Absent on the last page. */
  readonly next?: string;
}
