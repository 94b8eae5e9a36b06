import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { checkServerIdentity } from "node:tls";
import {
  type Authenticator,
  AuthorizationError,
  type ConnectionOptions,
  connect,
  credsAuthenticator,
  type NatsConnection,
} from "@nats-io/transport-node";
import { RingfenceError } from "../protocol/errors.js";
import { decodeTextFile } from "../protocol/text-file.js";
import type { Context, Part } from "../services/built-in.js";
import { type ClusterOptions, readClusterOptions } from "./options.js";

const CONNECT_MS = 10_000;
const RECONNECT_WAIT_MS = 250;
const FAREWELL_MS = 2000;

/** Hears that the server was lost, or that one was found again. */
export type ConnectionWatcher = (isUp: boolean) => void;

/**
 * A connection to NATS that reconnects for ever. The client drops whatever is published while it is
 * down, so senders ask `isUp` first. Subjects begin with `ringfence.<namespace>.`.
 */
export class Connection implements Part {
  isUp = true;
  /** The largest message that the server takes, headers included. It holds while the server is away. */
  maxPayloadBytes: number;
  private readonly watchers = new Set<ConnectionWatcher>();

  constructor(
    readonly nats: NatsConnection,
    readonly options: ClusterOptions,
    /** Sixteen hexadecimal digits, new at each start of a host. */
    readonly hostId: string,
  ) {
    this.maxPayloadBytes = nats.info?.max_payload as number;
    void this.follow();
  }

  get namespace(): string {
    return this.options.namespace;
  }

  /** Like all of core NATS, it may lose the message. */
  publish(subject: string, payload: Uint8Array | string): void {
    const { nats } = this;
    if (this.isUp && !nats.isClosed() && payload.length <= (nats.info?.max_payload ?? 0))
      nats.publish(subject, payload);
  }

  /** Returns the function that ends the watch. */
  watch(watcher: ConnectionWatcher): () => void {
    this.watchers.add(watcher);
    return () => this.watchers.delete(watcher);
  }

  /** Gives what was published a moment to reach the server. */
  async close(): Promise<void> {
    this.watchers.clear();
    if (this.isUp && !this.nats.isClosed()) {
      const timer = setTimeout(() => this.nats.close(), FAREWELL_MS);
      await Promise.race([this.nats.flush().catch(() => {}), this.nats.closed()]);
      clearTimeout(timer);
    }
    this.isUp = false;
    await this.nats.close();
  }

  private async follow(): Promise<void> {
    for await (const { type } of this.nats.status()) {
      if (type !== "disconnect" && type !== "reconnect") continue;
      this.maxPayloadBytes = this.nats.info?.max_payload ?? this.maxPayloadBytes;
      if (this.isUp === (type === "reconnect")) continue;
      this.isUp = !this.isUp;
      for (const watcher of this.watchers) watcher(this.isUp);
    }
  }
}

/** The host's one connection, for `context.use`. */
export function connection({ settings }: Context): Promise<Connection> {
  return openConnection(settings.nats);
}

/** Connects with the `nats` option as it was typed. The caller closes the connection. */
export async function openConnection(typed: unknown): Promise<Connection> {
  const options = readClusterOptions(typed);
  const hostId = randomBytes(8).toString("hex");
  const settings = await clientSettings(options, hostId);
  try {
    return new Connection(await connect(settings), options, hostId);
  } catch (cause) {
    throw explain(cause, options);
  }
}

async function clientSettings(options: ClusterOptions, hostId: string): Promise<ConnectionOptions> {
  const { tls } = options;
  return {
    servers: [...options.servers],
    name: `ringfence ${options.namespace} ${options.name ?? hostId}`,
    inboxPrefix: `ringfence.${options.namespace}.inbox`,
    user: options.user,
    pass: options.password,
    token: options.token,
    authenticator: await readCredentials(options.credentials),
    tls: tls && {
      ...{ checkServerIdentity: identityCheck(options.servers) },
      ca: await readText("tls.ca", tls.ca),
      cert: await readText("tls.cert", tls.cert),
      key: await readText("tls.key", tls.key),
    },
    timeout: CONNECT_MS,
    maxReconnectAttempts: -1,
    reconnectTimeWait: RECONNECT_WAIT_MS,
    ignoreAuthErrorAbort: true,
    // With the client's two pings outstanding, a server that hangs is left within about one lease.
    pingInterval: Math.max(1000, options.leaseMs / 3),
    noAsyncTraces: true,
  };
}

/**
 * The client does not tell Node whom it dialled by IP address, and Node then expects "localhost".
 * So the certificate of such a server must name one of the servers that were given.
 */
function identityCheck(servers: readonly string[]): typeof checkServerIdentity {
  const given = servers.map((server) => server.replace(/^\[|\]?:\d+$/g, ""));
  return (name, certificate) => {
    const errors = (name === "localhost" ? given : [name]).map((each) => checkServerIdentity(each, certificate));
    return errors.includes(undefined) ? undefined : errors[0];
  };
}

async function readCredentials(file: string | undefined): Promise<Authenticator | undefined> {
  const text = await readText("credentials", file);
  if (text === undefined) return undefined;
  const authenticator = credsAuthenticator(Buffer.from(`${text.replaceAll("\r\n", "\n")}\n`));
  try {
    authenticator("a trial");
    return authenticator;
  } catch {
    const why = `${file} holds no JWT and seed; make one with nsc generate creds`;
    throw new RingfenceError("invalid", `options.nats.credentials: ${why}`);
  }
}

async function readText(field: string, file: string | undefined): Promise<string | undefined> {
  if (file === undefined) return undefined;
  try {
    return decodeTextFile(await readFile(file));
  } catch (error) {
    const why = (error as NodeJS.ErrnoException).code === "ENOENT" ? "there is no such file" : (error as Error).message;
    throw new RingfenceError("invalid", `options.nats.${field}: cannot read ${file}: ${why}`);
  }
}

function explain(cause: unknown, { servers, tls }: ClusterOptions): RingfenceError {
  const where = `NATS at ${servers.join(", ")}`;
  if (cause instanceof AuthorizationError) {
    const fix = "check the user and password, token or credentials";
    return new RingfenceError("denied", `options.nats: ${where} did not let this host in; ${fix}`, { cause });
  }
  const why = cause instanceof Error ? cause.message : String(cause);
  let fix = "start it with nats-server -js, or check the url";
  if (/tls|ssl|certificate|routines/i.test(why)) fix = "check the tls settings against the server's";
  // A server that dislikes a client's certificate says so only in its own log.
  else if (tls && !/refused/i.test(why)) fix = "check the url, and whether the server wants another tls.cert";
  return new RingfenceError("failed", `options.nats: cannot connect to ${where}: ${why}; ${fix}`, { cause });
}
