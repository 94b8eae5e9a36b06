// The functions of wit/service.wit, as a guest imports them.
//
// An import runs on top of the guest's stack, which may be all but used up. So it only notes what
// was asked and pauses the guest; the errand is run afterwards, from the scheduler's stack. The
// exceptions, small events and log lines, change the host's state by one push onto the outbox.

import { randomFillSync } from "node:crypto";
import { allocate, decodeText } from "../../protocol/bytes.js";
import { Answer, Envelope } from "../../protocol/envelope.js";
import { RingfenceError } from "../../protocol/errors.js";
import { LOG_LEVELS } from "../../protocol/log.js";
import { printable } from "../../protocol/text.js";
import { BROKER_INTERFACE, ENVIRONMENT_INTERFACE } from "../../protocol/world.js";
import { MAX_UNACKNOWLEDGED_BYTES } from "../../routing/switchboard.js";
import type { Agent, OwnVerb, Waiting } from "../agent.js";
import { MAX_LOG_BYTES } from "../log-budget.js";
import { liftBody, liftHeaders, MAX_FAILURE_BYTES } from "./lift.js";
import { type Lowering, lowerCount, lowerList, lowerNumber, lowerReply, lowerText, lowerUnit } from "./lower.js";
import { abiViolation, asFlag, type GuestMemory } from "./memory.js";

const MAX_RANDOM_BYTES = 65_536;
const MAX_FILE_BYTES = 512;
const MAX_KEY_BYTES = 1024;

/** The guest that is calling an import. */
export interface Importer extends Waiting {
  readonly memory: GuestMemory;
  /** Traps if the guest is in its allocator or a post-return function. */
  checkMayCall(): void;
  /** Pauses the guest and runs `errand`, which must see that it is settled. `lower` writes the result. */
  ask(result: number, lower: Lowering | null, errand: (guest: Importer) => void): void;
}

let importer: Importer;

export function setImporter(guest: Importer | null): void {
  importer = guest as Importer;
}

function own(verb: OwnVerb): (path: number, length: number, result: number) => void {
  return (path, length, result) =>
    importer.ask(result, lowerUnit, (guest) => guest.agent.manage(verb, guest.memory.readName(path, length), guest));
}

// Below, `t`, `c`, `b` and `h` point at a message's target, command, body and headers, and `tn`,
// `cn`, `bn` and `hn` are their lengths.

// biome-ignore format: a pointer and its length belong together
function liftMessage({ memory, agent }: Importer, t: number, tn: number, c: number, cn: number, b: number, bn: number,
  h: number, hn: number): Envelope {
  const target = memory.readName(t, tn);
  const command = memory.readName(c, cn);
  return new Envelope(target, command, liftBody(memory, b, bn, agent.messageBytes), liftHeaders(memory, h, hn));
}

// biome-ignore format: a parameter a line would bury the two lines that matter in each
const broker = {
  event(t: number, tn: number, c: number, cn: number, b: number, bn: number, h: number, hn: number, result: number) {
    const caller = importer;
    caller.checkMayCall();
    if (hn === 0 && bn <= MAX_UNACKNOWLEDGED_BYTES && bn <= caller.agent.messageBytes) {
      const listeners = caller.agent.tryEvent(liftMessage(caller, t, tn, c, cn, b, bn, h, hn));
      if (listeners >= 0) return lowerNumber(caller.memory, result, listeners);
    }
    caller.ask(result, lowerCount, (guest) => guest.agent.event(liftMessage(guest, t, tn, c, cn, b, bn, h, hn), guest));
  },

  invoke(t: number, tn: number, c: number, cn: number, b: number, bn: number, h: number, hn: number,
    timeoutMs: number, result: number) {
    importer.ask(result, lowerReply, (guest) =>
      guest.agent.invoke(liftMessage(guest, t, tn, c, cn, b, bn, h, hn), timeoutMs >>> 0, guest));
  },

  "invoke-async"(t: number, tn: number, c: number, cn: number, b: number, bn: number, h: number, hn: number,
    timeoutMs: number, hasCallback: number, path: number, pathLength: number, name: number, nameLength: number,
    result: number) {
    importer.ask(result, lowerText, (guest) => {
      const { memory, agent } = guest;
      const callback = asFlag(hasCallback)
        ? { target: memory.readName(path, pathLength), command: memory.readName(name, nameLength) }
        : null;
      const cid = agent.invokeAsync(liftMessage(guest, t, tn, c, cn, b, bn, h, hn), timeoutMs >>> 0, callback);
      guest.settle(Answer.text(cid));
    });
  },

  wait(cid: number, length: number, result: number) {
    importer.ask(result, lowerReply, (guest) => guest.agent.wait(guest.memory.readName(cid, length), guest));
  },

  publish(t: number, tn: number, c: number, cn: number, b: number, bn: number, h: number, hn: number,
    priority: number, delayMs: bigint, expiresMs: bigint, hasKey: number, key: number, keyLength: number,
    result: number) {
    importer.ask(result, lowerText, (guest) => {
      const delivery = {
        priority: priority >>> 0 || undefined,
        delayMs: Number(BigInt.asUintN(64, delayMs)) || undefined,
        expiresMs: Number(BigInt.asUintN(64, expiresMs)) || undefined,
        idempotencyKey: asFlag(hasKey) ? liftKey(guest.memory, key, keyLength) : undefined,
      };
      guest.agent.publish(liftMessage(guest, t, tn, c, cn, b, bn, h, hn), delivery, guest);
    });
  },

  listen: own("listen"),
  unlisten: own("unlisten"),
  stop: own("stop"),
  grant: own("grant"),
  revoke: own("revoke"),

  spawn(spec: number, length: number, result: number) {
    importer.ask(result, lowerText, (guest) =>
      guest.agent.spawn(liftBody(guest.memory, spec, length, guest.agent.messageBytes), guest));
  },

  sleep(millis: number, result: number) {
    importer.ask(result, lowerUnit, (guest) => guest.agent.sleep(millis >>> 0, guest));
  },
};

function liftKey(memory: GuestMemory, key: number, length: number): string {
  if (length <= MAX_KEY_BYTES) return decodeText(memory.readUtf8(key, length));
  throw new RingfenceError("invalid", `idempotencyKey: it is ${length} bytes; use a short one`);
}

function tell(result: number, what: (agent: Agent) => string): void {
  importer.ask(result, lowerList, (guest) => guest.settle(Answer.text(what(guest.agent))));
}

const environment = {
  log(level: number, text: number, length: number): void {
    const { agent, memory } = importer;
    importer.checkMayCall();
    if (level >>> 0 >= LOG_LEVELS.length) throw abiViolation(`${level >>> 0} is not a log level`);
    memory.check(text, length, 1);
    if (agent.mayLog(length)) agent.log(LOG_LEVELS[level], memory.readText(text, length, MAX_LOG_BYTES));
    if (agent.isOutboxFull) importer.ask(0, null, (guest) => guest.settle(Answer.OK));
  },

  now(): number {
    importer.checkMayCall();
    return Date.now();
  },

  "random-bytes"(length: number, result: number): void {
    if (length >>> 0 > MAX_RANDOM_BYTES) {
      throw new RingfenceError(
        "trapped",
        `asked for ${length >>> 0} random bytes; ask for ${MAX_RANDOM_BYTES} at most`,
      );
    }
    importer.ask(result, lowerList, (guest) => guest.settle(new Answer(null, randomFillSync(allocate(length)))));
  },

  path: (result: number): void => tell(result, (agent) => agent.placement.path),
  config: (result: number): void => tell(result, (agent) => agent.placement.config),

  abort(text: number, textLength: number, file: number, fileLength: number, line: number, column: number): never {
    const why = printable(importer.memory.readText(text, textLength, MAX_FAILURE_BYTES)) || "no reason given";
    const source = printable(importer.memory.readText(file, fileLength, MAX_FILE_BYTES));
    throw new RingfenceError("trapped", `aborted: ${why}${source && ` (${source}:${line >>> 0}:${column >>> 0})`}`);
  },
};

export const WORLD: WebAssembly.Imports = { [BROKER_INTERFACE]: broker, [ENVIRONMENT_INTERFACE]: environment };
