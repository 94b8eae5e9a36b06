import { setTimeout as sleep } from "node:timers/promises";
import {
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
} from "@nats-io/jetstream";
import { PermissionViolationError, RequestError, TimeoutError } from "@nats-io/transport-node";
import { now } from "../../protocol/clock.js";
import { RingfenceError } from "../../protocol/errors.js";
import type { Connection } from "../connection.js";

const REQUEST_MS = 5000;
const RETRY_MS = 100;
const [NO_PEERS, UNAVAILABLE] = [10_005, 10_008];

type Request<Answer> = (manager: JetStreamManager, client: JetStreamClient) => Promise<Answer>;

/** Every request to JetStream goes through here, to end in time and to fail with a cause and a fix. */
export class Link {
  /** Rises whenever the server is lost, and with it perhaps its latest writes. */
  outages = 0;
  private readonly client: JetStreamClient;
  private readonly underWay = new Set<(error: Error) => void>();
  readonly close: () => void;

  private constructor(
    readonly connection: Connection,
    private readonly manager: JetStreamManager,
  ) {
    this.client = manager.jetstream();
    this.close = connection.watch((isUp) => {
      if (isUp) return;
      this.outages++;
      for (const fail of this.underWay) fail(unreachable("was lost, so a write may or may not have been stored"));
    });
  }

  static async open(connection: Connection): Promise<Link> {
    return new Link(connection, await jetstreamManager(connection.nats, { checkAPI: false, timeout: REQUEST_MS }));
  }

  /** Sent at once and only once, so writes keep their order and none is applied twice. */
  write<Answer>(request: Request<Answer>): Promise<Answer> {
    if (!this.connection.isUp) return Promise.reject(unreachable("is out of reach"));
    return new Promise((resolve, reject) => {
      this.underWay.add(reject);
      request(this.manager, this.client)
        .then(resolve, (error) => reject(explain(error)))
        .finally(() => this.underWay.delete(reject));
    });
  }

  /** For what is safe to repeat. It waits a little for a stream that is starting or choosing a leader. */
  async read<Answer>(request: Request<Answer>, patienceMs = REQUEST_MS): Promise<Answer> {
    for (const start = now(), until = start + patienceMs; ; await sleep(RETRY_MS)) {
      try {
        return await this.write(request);
      } catch (error) {
        const isPassing = hasCode(error, NO_PEERS, UNAVAILABLE) || (error as Error).cause instanceof TimeoutError;
        const giveUpAt = isPassing ? until : isUnanswered(error) ? start + REQUEST_MS : 0;
        if (now() >= giveUpAt) throw error;
      }
    }
  }
}

/** Whether JetStream refused with one of these codes of its own. */
export function hasCode(error: unknown, ...codes: number[]): boolean {
  const { cause } = error as Error;
  return cause instanceof JetStreamApiError && codes.includes(cause.code);
}

function causesOf(error: unknown): Error[] {
  return error instanceof Error ? [error, ...causesOf(error.cause)] : [];
}

function isUnanswered(error: unknown): boolean {
  return causesOf(error).some((each) => each instanceof RequestError && each.isNoResponders());
}

/** Whether a write that failed is sure to have changed nothing. */
export function wasRefused(error: unknown): boolean {
  return isUnanswered(error) || (error as Error).cause instanceof JetStreamApiError;
}

function unreachable(how: string, cause?: unknown): RingfenceError {
  return new RingfenceError("failed", `NATS ${how}; check its servers, and try again`, { cause });
}

function explain(cause: Error): RingfenceError {
  if (cause instanceof RingfenceError) return cause;
  if (cause instanceof TimeoutError) {
    return unreachable(`did not answer in ${REQUEST_MS} ms, so a write may or may not have been stored`, cause);
  }
  if (causesOf(cause).some((each) => each instanceof PermissionViolationError)) {
    const fix = 'let this NATS user publish to "$JS.API.>" and to the subjects of its namespace';
    return new RingfenceError("denied", `${cause.message}; ${fix}`, { cause });
  }
  if (cause instanceof JetStreamApiError && cause.code === NO_PEERS) {
    const fix = "start more JetStream servers, or lower options.nats.replicas";
    return new RingfenceError("failed", `too few NATS servers can keep a stream (${cause.message}); ${fix}`, { cause });
  }
  if (cause instanceof JetStreamApiError && cause.code === JetStreamApiCodes.StreamNotFound) {
    const fix = "restore its store_dir, or start a host anew to go on with empty streams";
    return new RingfenceError("failed", `NATS has lost a stream of this cluster; ${fix}`, { cause });
  }
  const text = isUnanswered(cause)
    ? "JetStream is not answering; start nats-server with -js, or wait for it to recover"
    : `JetStream refused: ${cause.message}; check the NATS servers' logs and storage limits`;
  return new RingfenceError("failed", text, { cause });
}
