// The exports of the world in wit/service.wit. A guest re-exports this file.

import { allocate, blank, liftBytes, loweredLength, lowerString, release } from "./abi/memory";
import { COMMAND, liftName, SENDER, TARGET } from "./abi/names";
import "./abi/standard";
import { Handler, handlers, runStarters, sealCommands } from "./handlers";
import { countHeaders, liftHeaders, lowerHeaders } from "./headers";
import { Message } from "./message";
import { Reply, ReplyError } from "./reply";

const RETURN = memory.data(24, 8);
const FAILED = 0;
const INVALID = 1;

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
  const message = blank<Message>();
  message.target = liftName(TARGET, target, targetLength);
  message.command = liftName(COMMAND, command, commandLength);
  message.sender = liftName(SENDER, sender, senderLength);
  message._liftCid(cid, cidLength);
  if (headerCount > 0) message._headers = liftHeaders(headers, headerCount);
  message._body = liftBytes(body, bodyLength);
  release();
  if (lastHandler === null || changetype<usize>(message.command) !== changetype<usize>(lastCommand)) find(message);
  const handler = lastHandler;
  const reply = handler === null ? unknown(message) : handler.handle(message);
  if (reply.error === null) lowerReply(reply);
  else lowerFailure(reply.error!);
  return RETURN;
}

function find(message: Message): void {
  lastCommand = message.command;
  lastHandler = handlers.has(lastCommand) ? handlers.get(lastCommand) : null;
}

function unknown(message: Message): Reply {
  return Reply.invalid(`there is no command "${message.command}"`);
}

// The collector runs only when something is allocated. So the body is written last, and nothing
// can free it before the host has read it.
function lowerReply(reply: Reply): void {
  store<bool>(RETURN, false);
  const headers = reply._headers;
  store<usize>(RETURN, headers === null ? 0 : lowerHeaders(headers), 16);
  store<u32>(RETURN, headers === null ? 0 : countHeaders(headers), 20);
  const body = reply._body;
  store<bool>(RETURN, body !== null, 4);
  store<usize>(RETURN, body === null ? 0 : body.dataStart, 8);
  store<u32>(RETURN, body === null ? 0 : body.byteLength, 12);
}

/** An error from a call is passed on as this guest's own failure, with its code in the text. */
function lowerFailure(error: ReplyError): void {
  store<bool>(RETURN, true);
  store<u8>(RETURN, !error._received && error.code === "invalid" ? INVALID : FAILED, 4);
  store<usize>(RETURN, lowerString(error._received ? `${error.code}: ${error.message}` : error.message), 8);
  store<u32>(RETURN, loweredLength, 12);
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
