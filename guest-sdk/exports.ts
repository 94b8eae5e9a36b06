// The exports of the world in wit/service.wit. A guest re-exports this file.

import { allocate, liftBytes, loweredLength, lowerString, RepeatedString, release } from "./abi/memory";
import "./abi/standard";
import { Handler, handlers, runStarters, sealCommands } from "./handlers";
import { countHeaders, liftHeaders, lowerHeaders } from "./headers";
import { Message } from "./message";
import { Reply } from "./reply";

const RETURN = memory.data(24, 8);
const FAILED = 0;
const INVALID = 1;

const targets = new RepeatedString();
const commandNames = new RepeatedString();
const senders = new RepeatedString();
let lastCommand = "";
let lastHandler: Handler | null = null;

export function start(): void {
  runStarters();
}

export function commands(): usize {
  const names = sealCommands();
  const list = allocate(8 * names.length);
  for (let index = 0; index < names.length; index++) {
    store<usize>(list + 8 * index, lowerString(names[index]));
    store<u32>(list + 8 * index, loweredLength, 4);
  }
  store<usize>(RETURN, list);
  store<u32>(RETURN, names.length, 4);
  return RETURN;
}

export function handle(
  target: usize,
  targetLength: u32,
  command: usize,
  commandLength: u32,
  sender: usize,
  senderLength: u32,
  cid: usize,
  cidLength: u32,
  headers: usize,
  headerCount: u32,
  body: usize,
  bodyLength: u32,
): usize {
  const message = new Message();
  message.target = targets.lift(target, targetLength);
  message.command = commandNames.lift(command, commandLength);
  message.sender = senders.lift(sender, senderLength);
  message._liftCid(cid, cidLength);
  message._headers = liftHeaders(headers, headerCount);
  message._body = liftBytes(body, bodyLength);
  release();
  if (lastHandler === null || changetype<usize>(message.command) !== changetype<usize>(lastCommand)) {
    lastCommand = message.command;
    lastHandler = handlers.has(lastCommand) ? handlers.get(lastCommand) : null;
  }
  const handler = lastHandler;
  lowerReply(handler === null ? Reply.invalid(`there is no command "${message.command}"`) : handler.handle(message));
  return RETURN;
}

// The collector runs only when something is allocated. So the body is written last, and nothing
// can free it before the host has read it.
function lowerReply(reply: Reply): void {
  const error = reply.error;
  store<bool>(RETURN, error !== null);
  if (error !== null) {
    // An error from a call is passed on as this guest's own failure, with its code in the text.
    store<u8>(RETURN, !error._received && error.code === "invalid" ? INVALID : FAILED, 4);
    store<usize>(RETURN, lowerString(error._received ? `${error.code}: ${error.message}` : error.message), 8);
    store<u32>(RETURN, loweredLength, 12);
    return;
  }
  store<usize>(RETURN, lowerHeaders(reply._headers), 16);
  store<u32>(RETURN, countHeaders(reply._headers), 20);
  const body = reply._body;
  store<bool>(RETURN, body !== null, 4);
  store<usize>(RETURN, body === null ? 0 : body.dataStart, 8);
  store<u32>(RETURN, body === null ? 0 : body.length, 12);
}

export function cabi_post_handle(_result: usize): void {
  release();
}

export function cabi_post_commands(_result: usize): void {
  release();
}

export function cabi_realloc(old: usize, oldSize: usize, _alignment: usize, size: usize): usize {
  const start = allocate(size);
  if (oldSize > 0) memory.copy(start, old, min(oldSize, size));
  return start;
}
