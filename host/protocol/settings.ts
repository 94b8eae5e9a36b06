import { availableParallelism } from "node:os";
import { resolve } from "node:path";
import { Fields, isRecord } from "./fields.js";
import type { LogEntry } from "./log.js";

/** How to reach a NATS cluster. */
export interface NatsOptions {
  /** One URL, or several. */
  readonly url: string | readonly string[];
  /** Hosts act as one only with those of the same namespace. */
  readonly namespace?: string;
  readonly user?: string;
  readonly password?: string;
  readonly token?: string;
  /** A `.creds` file. */
  readonly credentials?: string;
  /** PEM files. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
  /** How many servers keep each stream. */
  readonly replicas?: number;
  /** What listings and logs call this host. The default is its machine's name and four random digits. */
  readonly name?: string;
  /** How long this host may be silent before the others give it up. The default is 10000. */
  readonly leaseMs?: number;
}

export interface HostOptions {
  /** Worker threads. The default is one less than the cores, from 1 to 8. */
  readonly workers?: number;
  /** The folder for durable messages, keys and the secret key, made on first use. The default is `.ringfence`. */
  readonly data?: string;
  /** Where HTTP channels are served, once one exists. The default is 8080, and 0 picks a free port. */
  readonly port?: number;
  /** The address that HTTP channels listen on. The default is 127.0.0.1. */
  readonly address?: string;
  /** Turns on `POST /api/invoke/<path>/<command>`, behind these credentials: a channel's `security`. */
  readonly api?: Readonly<Record<string, unknown>>;
  /** Joins a cluster. */
  readonly nats?: string | NatsOptions;
  /** A Fernet key; or several, of which the first encrypts. The default is `RINGFENCE_SECRET_KEY`, else a stored one. */
  readonly secretKey?: string | readonly string[];
  /** Rebuilds and swaps in a service when its files change. */
  readonly watch?: boolean;
  /** Lines go to standard error as `text` (the default) or `json`, to a function, or with `false` nowhere. */
  readonly log?: boolean | "text" | "json" | ((entry: LogEntry) => void);
  /** How long compiling one module may take. The default is 30000. */
  readonly compileMs?: number;
  /** How long `close` waits for messages in flight. The default is 5000. */
  readonly drainMs?: number;
}

/** A host's options, checked and with their defaults. `api` and `nats` are checked by their users. */
export interface Settings extends Required<Omit<HostOptions, "api" | "nats" | "secretKey">> {
  readonly api: unknown;
  readonly nats: unknown;
  readonly secretKeys: readonly string[];
}

const KEYS = ["workers", "data", "port", "address", "api", "nats", "secretKey", "watch", "log", "compileMs", "drainMs"];
const HOUR_MS = 3_600_000;

export function readSettings(options: unknown): Settings {
  const fields = new Fields(options, KEYS, "options");
  const log = fields.raw("log");
  const secretKey = fields.raw("secretKey") ?? (process.env.RINGFENCE_SECRET_KEY || undefined)?.split(",") ?? [];
  const secretKeys: unknown[] = Array.isArray(secretKey) ? secretKey : [secretKey];
  // The usual refusal would quote the value.
  if (!secretKeys.every((key) => typeof key === "string"))
    fields.refuse("secretKey", "expected a string, or a list of them");
  const nats = fields.raw("nats");
  return {
    workers: fields.number("workers", { min: 1, max: 64 }) ?? Math.max(1, Math.min(availableParallelism() - 1, 8)),
    data: resolve(fields.string("data") ?? ".ringfence"),
    port: fields.number("port", { min: 0, max: 65_535 }) ?? 8080,
    address: fields.string("address") ?? "127.0.0.1",
    api: fields.raw("api"),
    nats: isRecord(nats) ? nats : fields.string("nats"),
    secretKeys: secretKeys as string[],
    watch: fields.boolean("watch") ?? false,
    log:
      typeof log === "function" || typeof log === "boolean"
        ? (log as Settings["log"])
        : (fields.choice("log", ["text", "json"]) ?? "text"),
    compileMs: fields.number("compileMs", { min: 1, max: HOUR_MS }) ?? 30_000,
    drainMs: fields.number("drainMs", { min: 0, max: HOUR_MS }) ?? 5000,
  };
}
