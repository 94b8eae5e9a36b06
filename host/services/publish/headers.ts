import { copy, NO_BYTES } from "../../protocol/bytes.js";
import { RingfenceError } from "../../protocol/errors.js";
import { Fields } from "../../protocol/fields.js";
import { checkHeaderSize, joinHeaders, packHeaders, unpackHeaders } from "../../protocol/headers.js";
import { PUBLISH_PATH } from "../../protocol/path.js";
import { type Delivery, PUBLISH_HEADERS } from "../../protocol/publish.js";
import type { StoredMessage } from "../../store/store.js";

const ID = "ringfence-id";
const ATTEMPT = "ringfence-attempt";
const PUBLISHED_AT = "ringfence-published-at";
const ADDED = [ID, ATTEMPT, PUBLISHED_AT];

/** The most that delivery adds to a message, with an id of up to 40 bytes. */
export const ADDED_BYTES = 128;

const TEN_YEARS_MS = 3653 * 86_400_000;
const MAX_KEY_BYTES = 512;

const OPTION_OF = new Map<string, string>(Object.entries(PUBLISH_HEADERS).map(([option, name]) => [name, option]));

/** What the headers of an invoke of `/services/publish` ask for. */
export interface Request extends Delivery {
  /** As it was typed. */
  readonly target: string;
  /** The sender's own, packed. */
  readonly headers: Uint8Array;
}

/** The latest request that was only a target. Most are the same as it, and comparing is cheaper than reading. */
let plain: { readonly packed: Uint8Array; readonly request: Request } | undefined;

export function readRequest(packed: Uint8Array): Request {
  if (plain !== undefined && isSame(packed, plain.packed)) return plain.request;
  const pairs = unpackHeaders(packed);
  if (pairs.length === 1 && pairs[0][0] === PUBLISH_HEADERS.target) {
    plain = { packed: copy(packed), request: { target: pairs[0][1], headers: NO_BYTES } };
    return plain.request;
  }
  const options: Record<string, string> = {};
  // Host code may pass a delivered message's headers on, and the old id must not travel with them.
  const own = pairs.filter(([name, value]) => {
    const option = OPTION_OF.get(name);
    if (option !== undefined) options[option] ??= value;
    return option === undefined && !ADDED.includes(name);
  });
  if (options.target === undefined) {
    throw new RingfenceError("invalid", `${PUBLISH_PATH} is not invoked by hand; use publish(target, command, body)`);
  }
  const headers = packHeaders(own);
  checkHeaderSize(own.length + ADDED.length, headers.length + ADDED_BYTES);
  return { ...readDelivery(new Fields(options, Object.keys(PUBLISH_HEADERS))), target: options.target, headers };
}

function isSame(one: Uint8Array, other: Uint8Array): boolean {
  if (one.length !== other.length) return false;
  let index = one.length - 1;
  while (index >= 0 && one[index] === other[index]) index--;
  return index < 0;
}

function readDelivery(fields: Fields): Delivery {
  const priority = fields.number("priority", { min: 0, max: 9 });
  const delayMs = fields.number("delayMs", { min: 0, max: TEN_YEARS_MS });
  const expiresMs = fields.number("expiresMs", { min: 0, max: TEN_YEARS_MS });
  if (delayMs && expiresMs && expiresMs <= delayMs) {
    fields.refuse("expiresMs", `the message would expire before its delayMs of ${delayMs} is over; allow longer`);
  }
  const idempotencyKey = fields.string("idempotencyKey");
  if (idempotencyKey === "" || Buffer.byteLength(idempotencyKey ?? "") > MAX_KEY_BYTES) {
    fields.refuse("idempotencyKey", `use 1 to ${MAX_KEY_BYTES} bytes, or leave it out`);
  }
  return { priority, delayMs, expiresMs, idempotencyKey };
}

/** The headers that a handler sees. */
export function deliveryHeaders({ id, failures, publishedAt, headers }: StoredMessage): Uint8Array {
  const added = packHeaders([
    [ID, id],
    [ATTEMPT, String(failures + 1)],
    [PUBLISHED_AT, String(publishedAt)],
  ]);
  return joinHeaders(added, headers);
}
