import { broker } from "./abi/imports";
import { loweredLength, lowerString, RESULT } from "./abi/memory";
import { liftText, liftUnit } from "./abi/results";
import { base64, JsonObject } from "./json-writer";
import { Reply } from "./reply";

/** A child's limits. One left at 0 is its parent's, and none may be higher. */
export class Limits {
  cpuMs: i32 = 0;
  timeoutMs: i32 = 0;
  memoryMb: i32 = 0;
  messageMb: i32 = 0;
  mailbox: i32 = 0;
  storageMb: i32 = 0;
  children: i32 = 0;
}

/** A child's spec. */
export class Spawn {
  /** A file in the app's folder. Give this or `bytes`. */
  module: string = "";
  /** A component, or the output of asc. */
  bytes: Uint8Array | null = null;
  /** Where to mount it: below this service's path, or in its `listens`. */
  listen: string = "";
  contacts: string[] = [];
  listens: string[] = [];
  /** JSON text. */
  config: string | null = null;
  replicas: i32 = 0;
  limits: Limits | null = null;
}

/** Starts a child, and waits until it is up. The reply's text is its path. Needs the contact `/services/wasm`. */
export function spawn(spec: Spawn): Reply {
  const bytes = spec.bytes;
  const limits = spec.limits;
  const json = new JsonObject()
    .string("module", spec.module)
    .raw("module", bytes === null ? null : `{"base64":"${base64(bytes)}"}`)
    .string("listen", spec.listen)
    .strings("contacts", spec.contacts)
    .strings("listens", spec.listens)
    .raw("config", spec.config)
    .integer("replicas", spec.replicas)
    .raw("limits", limits === null ? null : writeLimits(limits));
  broker.spawn(lowerString(json.toString()), loweredLength, RESULT);
  return liftText();
}

/** Stops a service that this one spawned, and its descendants. */
export function stop(path: string): Reply {
  broker.stop(lowerString(path), loweredLength, RESULT);
  return liftUnit();
}

function writeLimits(limits: Limits): string {
  return new JsonObject()
    .integer("cpuMs", limits.cpuMs)
    .integer("timeoutMs", limits.timeoutMs)
    .integer("memoryMb", limits.memoryMb)
    .integer("messageMb", limits.messageMb)
    .integer("mailbox", limits.mailbox)
    .integer("storageMb", limits.storageMb)
    .integer("children", limits.children)
    .toString();
}
