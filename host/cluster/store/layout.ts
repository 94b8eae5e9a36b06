// The streams of one namespace, in format 1. docs/cluster-storage.md lists their subjects.

import { setTimeout as sleep } from "node:timers/promises";
import { JetStreamApiCodes, StorageType, type StreamConfig } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { RingfenceError } from "../../protocol/errors.js";
import { IDEMPOTENCY_MS } from "../../store/rules.js";
import { hasCode, type Link } from "./link.js";
import { Shelf } from "./shelf.js";

/** Any change to a subject, a label or a payload needs a new one, and a migration. */
export const FORMAT_VERSION = 1;

const DESCRIPTION = /^Ringfence store, format (\d+)$/;
const DUPLICATE_WINDOW_MS = 120_000;
/** Servers that have only just started, or lost one of their number, drop requests while they choose leaders. */
const START_MS = 30_000;
const [NAME_IN_USE, SUBJECTS_IN_USE] = [10_058, 10_065];
const MAX_CLASHES = 8;
const CLASH_PAUSE_MS = 100;

const STREAMS = {
  messages: {},
  keys: { max_msgs_per_subject: 1 },
  parts: {},
  state: { max_msgs_per_subject: 1 },
  receipts: { max_msgs_per_subject: 1, max_age: nanos(IDEMPOTENCY_MS) },
} satisfies Record<string, Partial<StreamConfig>>;

type Kind = keyof typeof STREAMS;
export type Shelves = Readonly<Record<Kind, Shelf>>;

/** Any text as one token of a subject: never empty, never a wildcard, and different for different texts. */
export function token(text: string): string {
  const escapeBytes = (run: string): string => Buffer.from(run).toString("hex").replace(/../g, "=$&");
  return text === "" ? "=" : text.replace(/[^\w/:-]+/g, escapeBytes);
}

export function textOf(escaped: string): string {
  return escaped === "=" ? "" : decodeURIComponent(escaped.replaceAll("=", "%"));
}

/** Checks every stream that exists before it makes or changes any. */
export async function openShelves(link: Link): Promise<Shelves> {
  const { namespace, nats, options } = link.connection;
  const version = nats.info?.version ?? "";
  // Earlier servers cannot be asked for the next message of a subject.
  if (/^(1|2\.[0-8])\./.test(version)) {
    throw new RingfenceError("failed", `options.nats: the server is version ${version}; use 2.9 or later`);
  }
  if (options.replicas > 1 && !nats.info?.cluster) {
    const why = `a lone server cannot keep ${options.replicas} copies; cluster the NATS servers, or leave it out`;
    throw new RingfenceError("invalid", `options.nats.replicas: ${why}`);
  }
  const kinds = Object.keys(STREAMS) as Kind[];
  const shelves = kinds.map(
    (kind) => new Shelf(link, `RINGFENCE_${namespace}_${kind.toUpperCase()}`, `ringfence.${namespace}.store.${kind}.`),
  );
  const found = await Promise.all(shelves.map(({ stream }) => inspect(link, stream)));
  await Promise.all(kinds.map((kind, index) => provide(link, shelves[index], kind, found[index])));
  return Object.fromEntries(kinds.map((kind, index) => [kind, shelves[index]])) as Shelves;
}

async function inspect(link: Link, stream: string): Promise<StreamConfig | undefined> {
  const info = await link
    .read(({ streams }) => streams.info(stream), START_MS)
    .catch((error) => {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
    });
  if (!info) return undefined;
  const version = info.config.description?.match(DESCRIPTION)?.[1];
  if (version === String(FORMAT_VERSION)) return info.config;
  const why =
    version === undefined
      ? "is not a Ringfence store; remove it"
      : `is in format ${version}, and this Ringfence reads format ${FORMAT_VERSION}; upgrade Ringfence`;
  throw new RingfenceError("failed", `the NATS stream ${stream} ${why}, or use another namespace`);
}

/** Where hosts make or change a stream at the same moment, the server may find that it clashes with itself. */
async function provide(link: Link, shelf: Shelf, kind: Kind, found?: StreamConfig): Promise<void> {
  for (let clashes = 0; ; clashes++) {
    try {
      return await configure(link, shelf, kind, clashes === 0 ? found : await inspect(link, shelf.stream));
    } catch (error) {
      if (!hasCode(error, NAME_IN_USE, SUBJECTS_IN_USE)) throw error;
    }
    if (clashes === MAX_CLASHES) {
      const fix = "narrow that stream's subjects, or give the cluster a NATS account of its own";
      throw new RingfenceError("failed", `another NATS stream takes subjects under "${shelf.prefix}>"; ${fix}`);
    }
    await sleep(Math.random() * CLASH_PAUSE_MS * (clashes + 1));
  }
}

/** Replication is raised but never lowered, so a host that leaves `replicas` out weakens nothing. */
async function configure(link: Link, { stream, prefix }: Shelf, kind: Kind, found?: StreamConfig): Promise<void> {
  const { replicas } = link.connection.options;
  if (found) {
    if (found.num_replicas < replicas)
      await link.read(({ streams }) => streams.update(stream, { num_replicas: replicas }), START_MS);
    return;
  }
  const config = {
    name: stream,
    description: `Ringfence store, format ${FORMAT_VERSION}`,
    subjects: [`${prefix}>`],
    storage: StorageType.File,
    num_replicas: replicas,
    duplicate_window: nanos(DUPLICATE_WINDOW_MS),
    ...STREAMS[kind],
  };
  await link.read(({ streams }) => streams.add(config), START_MS);
}
