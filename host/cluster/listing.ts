import type { ServiceInfo } from "../broker/listing.js";
import { decodeText } from "../protocol/bytes.js";
import type { Answer } from "../protocol/envelope.js";
import { ERROR_CODES, type Fault } from "../protocol/errors.js";
import { MAX_SEATS } from "../routing/gauges.js";
import * as shape from "./shapes.js";

const { number, path, text } = shape;
const texts = shape.listOf(text, MAX_SEATS);

const listing = shape.listOf(
  shape.objectOf<Omit<ServiceInfo, "host">>({
    path,
    kind: text,
    state: shape.oneOf(["starting", "running", "backoff"]),
    app: shape.appPath,
    parent: shape.orNull(path),
    commands: texts,
    contacts: texts,
    listening: texts,
    callers: texts,
    limits: shape.limits,
    workers: shape.listOf(number, MAX_SEATS),
    instances: number,
    pending: number,
    handled: number,
    failed: number,
    cpuMs: number,
    busyMs: number,
    memoryBytes: number,
    restarts: number,
    lastError: shape.orNull(shape.objectOf<Fault>({ code: shape.oneOf(ERROR_CODES), message: text })),
    details: shape.record,
  }),
  MAX_SEATS,
);

/** The services in a host's answer to `list`. Throws if that is not what it holds. */
export function readListing(host: string, { body }: Answer): ServiceInfo[] {
  return body ? listing(JSON.parse(decodeText(body))).map(({ path, ...rest }) => ({ path, host, ...rest })) : [];
}
