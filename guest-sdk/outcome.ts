// Reads what callbacks receive. It uses no `@json` class, which every guest would pay for.

import { JSON } from "json-as";
import { encodeText } from "./abi/memory";
import { Content } from "./body";
import { Reply, ReplyError } from "./reply";

/** How a call ended: one that `invokeAsync` started, or one of a pattern's. */
export class Outcome {
  /** The service that made the call. */
  source: string = "";
  target: string = "";
  command: string = "";
  cid: string = "";
  /** What `invoke` would have returned: the body and headers, or the error. */
  reply: Reply = new Reply();
  /** Milliseconds since 1970. */
  startedAt: i64 = 0;
  endedAt: i64 = 0;
  /** The id of its pattern. Empty for `invokeAsync`. */
  pattern: string = "";
  /** The `tag` that its pattern was given. */
  tag: string = "";
  /** Its place among its pattern's calls. */
  index: i32 = 0;
  attempts: i32 = 1;

  /** Reads a callback's message. Traps if it is no outcome. Anyone may send one, so check `message.sender`. */
  static from(message: Content): Outcome {
    return readOutcome(JSON.parse<JSON.Obj>(message.text()));
  }

  get ok(): bool {
    return this.reply.error === null;
  }

  /** Null unless the call failed. */
  get error(): ReplyError | null {
    return this.reply.error;
  }
}

/** How a fan-out ended. */
export class FanIn {
  pattern: string = "";
  tag: string = "";
  source: string = "";
  cid: string = "";
  /** Whether every call succeeded. */
  ok: bool = false;
  /** Milliseconds since 1970. */
  startedAt: i64 = 0;
  endedAt: i64 = 0;
  /** In the order of the calls. */
  outcomes: Outcome[] = [];

  /** Reads the final callback's message, or the reply of a `fanOut` that waited. Traps if it is neither. */
  static from(content: Content): FanIn {
    const json = JSON.parse<JSON.Obj>(content.text());
    const outcomes = member(json, "outcomes", JSON.Types.Array);
    if (outcomes === null)
      throw new Error("this is not the end of a fan-out; a single outcome is read by Outcome.from");
    const fanIn = new FanIn();
    fanIn.pattern = text(json, "pattern");
    fanIn.tag = text(json, "tag");
    fanIn.source = text(json, "source");
    fanIn.cid = text(json, "cid");
    fanIn.startedAt = integer(json, "startedAt", 0);
    fanIn.endedAt = integer(json, "endedAt", 0);
    const list = outcomes.get<JSON.Arr>();
    for (let index = 0; index < list.length; index++) fanIn.outcomes.push(readOutcome(objectAt(list, index)));
    fanIn.ok = fanIn.outcomes.every((outcome: Outcome): bool => outcome.ok);
    return fanIn;
  }
}

function readOutcome(json: JSON.Obj): Outcome {
  if (!json.has("error") || !json.has("reply")) {
    throw new Error("this is not an outcome; the end of a fan-out is read by FanIn.from");
  }
  const outcome = new Outcome();
  outcome.source = text(json, "source");
  outcome.target = text(json, "target");
  outcome.command = text(json, "command");
  outcome.cid = text(json, "cid");
  outcome.startedAt = integer(json, "startedAt", 0);
  outcome.endedAt = integer(json, "endedAt", 0);
  outcome.pattern = text(json, "pattern");
  outcome.tag = text(json, "tag");
  outcome.index = <i32>integer(json, "index", 0);
  outcome.attempts = <i32>integer(json, "attempts", 1);
  readReply(json, outcome.reply);
  return outcome;
}

function readReply(json: JSON.Obj, reply: Reply): void {
  const error = member(json, "error", JSON.Types.Object);
  if (error !== null) {
    const fault = error.get<JSON.Obj>();
    reply.error = new ReplyError(text(fault, "code"), text(fault, "message"), true);
  }
  if (member(json, "reply", JSON.Types.String) !== null) {
    const body = text(json, "reply");
    reply._body = text(json, "encoding") === "base64" ? fromBase64(body) : encodeText(body);
  }
  const headers = member(json, "headers", JSON.Types.Array);
  if (headers === null) return;
  const pairs = headers.get<JSON.Arr>();
  for (let index = 0; index < pairs.length; index++) {
    const pair = checked(pairs.at(index), JSON.Types.Array).get<JSON.Arr>();
    reply.headers.add(stringAt(pair, 0), stringAt(pair, 1));
  }
}

// json-as reinterprets a value of another type as the one asked for, so each is checked first.

function member(json: JSON.Obj, name: string, type: u16): JSON.Value | null {
  const value = json.get(name);
  return value !== null && value.type === type ? value : null;
}

function checked(value: JSON.Value, type: u16): JSON.Value {
  if (value.type !== type) throw new Error("this is not an outcome; check who sent it");
  return value;
}

function objectAt(list: JSON.Arr, index: i32): JSON.Obj {
  return checked(list.at(index), JSON.Types.Object).get<JSON.Obj>();
}

function stringAt(list: JSON.Arr, index: i32): string {
  return checked(list.at(index), JSON.Types.String).get<string>();
}

function text(json: JSON.Obj, name: string): string {
  const value = member(json, name, JSON.Types.String);
  return value === null ? "" : value.get<string>();
}

function integer(json: JSON.Obj, name: string, otherwise: i64): i64 {
  const value = member(json, name, JSON.Types.F64);
  return value === null ? otherwise : <i64>value.get<f64>();
}

function fromBase64(digits: string): Uint8Array {
  const count = digits.length - (digits.endsWith("==") ? 2 : digits.endsWith("=") ? 1 : 0);
  const bytes = new Uint8Array((count * 3) / 4);
  let group = 0;
  for (let index = 0; index < count; index++) {
    group = (group << 6) | digitValue(digits.charCodeAt(index));
    const place = index & 3;
    if (place > 0) bytes[(index >> 2) * 3 + place - 1] = group >> (6 - 2 * place);
  }
  return bytes;
}

function digitValue(unit: i32): i32 {
  if (unit >= 97) return unit - 97 + 26;
  if (unit >= 65) return unit - 65;
  if (unit >= 48) return unit - 48 + 52;
  return unit === 43 ? 62 : 63;
}
