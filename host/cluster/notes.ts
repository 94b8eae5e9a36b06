// What hosts tell one another besides calls and answers.

import type { Lineage } from "../broker/other-hosts.js";
import { LIMIT_RANGES, type Limits } from "../protocol/limits.js";
import { isReserved } from "../protocol/path.js";
import { MAX_SEATS } from "../routing/gauges.js";
import * as shape from "./shapes.js";
import { MAX_BODY_BYTES, Malformed } from "./wire.js";

/** The `id` of the service that is mounted at a path. It holds across reloads. */
export const MOUNTED = 0;

/** Someone who takes a path's messages. */
export interface Receiver {
  /** Unique at its path on its host. */
  readonly id: number;
  /** Null for host code. */
  readonly service: Lineage | null;
  /** When it came: by its host's calendar, but after all that its host had heard of. This only ever decides an order. */
  readonly since: number;
  readonly isLastResort: boolean;
  readonly isStarting: boolean;
  readonly timeoutMs: number;
  readonly messageBytes: number;
  readonly room: number;
  /** Where it ticks, if it is a timer that the host spawned. */
  readonly echoes: readonly string[];
}

/** All that one host has at one path. Without receivers, it has nothing there any more. */
export interface Place {
  readonly path: string;
  readonly receivers: readonly Receiver[];
  readonly grantees: readonly string[];
}

/** A sender, as a service that a built-in has mounted needs to know it. */
export interface SenderCard {
  readonly id: number;
  readonly path: string;
  readonly appName: string;
  readonly appPath: string;
  readonly contacts: readonly string[];
  readonly limits: Limits;
}

/** `sync` asks only for an answer, which shows that all before it was read. */
const QUESTIONS = ["sync", "leave", "list", "listAll"] as const;
export type Question = (typeof QUESTIONS)[number];

export type Note =
  | { readonly kind: "place"; readonly place: Place }
  /** Follows the places with which a session begins. */
  | { readonly kind: "ready" }
  | { readonly kind: "sender"; readonly card: SenderCard }
  | { readonly kind: "gone"; readonly sender: number }
  | { readonly kind: "question"; readonly id: number; readonly question: Question };

const MAX_LISTED = 16_384;
const { path } = shape;
const paths = shape.listOf(path, MAX_LISTED);

const receiver = shape.objectOf<Receiver>({
  id: shape.integer,
  service: shape.orNull(
    shape.objectOf<Lineage>({ path, kind: shape.matching(/^[\w-]{1,32}$/), parent: shape.orNull(path), founder: path }),
  ),
  since: shape.number,
  isLastResort: shape.flag,
  isStarting: shape.flag,
  timeoutMs: shape.between({ min: 0, max: Number.MAX_SAFE_INTEGER }),
  messageBytes: shape.between({ min: 0, max: MAX_BODY_BYTES }),
  room: shape.between({ min: 0, max: LIMIT_RANGES.mailbox.max }),
  echoes: paths,
});

const place = shape.objectOf<Place>({ path, receivers: shape.listOf(receiver, MAX_SEATS), grantees: paths });

const card = shape.objectOf<SenderCard>({
  id: shape.integer,
  path,
  appName: shape.text,
  appPath: shape.appPath,
  contacts: shape.listOf(shape.pattern, MAX_LISTED),
  limits: shape.limits,
});

export function checkNote(value: unknown): Note {
  const fields = shape.record(value);
  const kind = shape.oneOf(["place", "ready", "sender", "gone", "question"])(fields.kind);
  if (kind === "ready") return { kind };
  if (kind === "sender") return { kind, card: card(fields.card) };
  if (kind === "gone") return { kind, sender: shape.integer(fields.sender) };
  if (kind === "question")
    return { kind, id: shape.integer(fields.id), question: shape.oneOf(QUESTIONS)(fields.question) };
  const checked = place(fields.place);
  if (isReserved(checked.path)) throw new Malformed(`it claims ${checked.path}, which is each host's own`);
  if (checked.receivers.some(({ id, service }) => id === MOUNTED && service?.path !== checked.path)) {
    throw new Malformed(`what it has mounted at ${checked.path} goes by another path`);
  }
  return { kind, place: checked };
}
