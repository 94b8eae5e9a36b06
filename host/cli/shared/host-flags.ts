// A host's options, as `up` takes them. The host checks the values.

import { type Command, Option } from "commander";
import { RingfenceError } from "../../protocol/errors.js";
import type { HostOptions } from "../../protocol/settings.js";
import { readJson } from "./json-flag.js";

/** Each flag's value is also read from the environment: `--nats-token` from `RINGFENCE_NATS_TOKEN`. */
const GROUPS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  "Host:": {
    "--workers <n>": "worker threads (default: one less than the cores, from 1 to 8)",
    "--control-port <port>": "the loopback port of the CLI and the dashboard (default: any free one)",
    "--secret-key <keys>": "a Fernet key; or several with commas between, of which the first encrypts",
    "--compile-ms <n>": "how long compiling one module may take (default: 30000)",
    "--drain-ms <n>": "how long to wait for messages in flight at the end (default: 5000)",
  },
  "HTTP:": {
    "--port <port>": "where channels are served; 0 picks a free one (default: 8080)",
    "--address <address>": "the address that channels listen on (default: 127.0.0.1)",
    "--monitor-port <port>": "serve /health and /metrics there too, at that address (default: off)",
    "--api <json>": "turn on /api/invoke, behind these credentials: a channel's security, or @file",
  },
  "Cluster:": {
    "--nats <urls>": "join a cluster, through these servers",
    "--nats-namespace <name>": "act as one only with hosts of this namespace",
    "--nats-name <name>": "what listings call this host (default: its machine's name)",
    "--nats-lease-ms <n>": "how long this host may be silent before the others give it up (default: 10000)",
    "--nats-replicas <n>": "how many servers keep each stream",
    "--nats-user <name>": "a user name",
    "--nats-password <password>": "its password",
    "--nats-token <token>": "a token",
    "--nats-credentials <file>": "a .creds file",
    "--nats-tls-ca <file>": "the authority to trust, as PEM",
    "--nats-tls-cert <file>": "this host's certificate, as PEM",
    "--nats-tls-key <file>": "its key, as PEM",
  },
};

export type HostFlags = Readonly<Record<string, string | undefined>>;

export function addHostOptions(command: Command): Command {
  for (const [heading, flags] of Object.entries(GROUPS)) {
    for (const [flag, help] of Object.entries(flags)) {
      const option = new Option(flag, help).helpGroup(heading);
      command.addOption(option.env(`RINGFENCE_${option.name().toUpperCase().replaceAll("-", "_")}`));
    }
  }
  return command;
}

/** A value that is empty, as an unset variable often is, counts as not given. */
export async function readHostOptions(flags: HostFlags): Promise<HostOptions> {
  const { workers, port, address, compileMs, drainMs } = flags;
  const options = given({
    ...{ workers, port, address, compileMs, drainMs },
    secretKey: flags.secretKey && listOf(flags.secretKey),
    api: flags.api && (await readJson("--api", flags.api)),
    nats: readNats(flags),
  });
  return options ?? {};
}

/** The host's errors name an embedder's option, such as `options.nats.tls.key`. This names its flag instead. */
export function namingFlags(message: string): string {
  const known = Object.values(GROUPS).flatMap((flags) => Object.keys(flags).map((flag) => flag.split(" ")[0]));
  return message.replace(/\boptions((?:\.\w+)+)/g, (option, keys: string) => {
    const words = keys.slice(1).split(".");
    for (let count = words.length; count > 0; count--) {
      const flag = `--${words.slice(0, count).join("-").replace(/[A-Z]/g, "-$&").toLowerCase()}`;
      if (known.includes(flag)) return [flag, ...words.slice(count)].join(" ").replace("--nats url", "--nats");
    }
    return option;
  });
}

function readNats(flags: HostFlags): object | undefined {
  const settings = given({
    namespace: flags.natsNamespace,
    name: flags.natsName,
    leaseMs: flags.natsLeaseMs,
    replicas: flags.natsReplicas,
    user: flags.natsUser,
    password: flags.natsPassword,
    token: flags.natsToken,
    credentials: flags.natsCredentials,
    tls: given({ ca: flags.natsTlsCa, cert: flags.natsTlsCert, key: flags.natsTlsKey }),
  });
  if (flags.nats) return { url: listOf(flags.nats), ...settings };
  if (settings === undefined) return undefined;
  const what = `a NATS ${Object.keys(settings)[0]} setting is given, but no server`;
  throw new RingfenceError("invalid", `--nats: ${what}; add one, as in --nats nats://127.0.0.1:4222`);
}

/** The values that are set, or undefined if none is. */
function given(values: Record<string, unknown>): Record<string, unknown> | undefined {
  const entries = Object.entries(values).filter(([, value]) => value !== undefined && value !== "");
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function listOf(typed: string): string[] {
  return typed.split(",").map((item) => item.trim());
}
