// @ts-nocheck: the branches are chosen by type as it compiles.

import { toBytes } from "../body";
import { Handler } from "../handlers";
import { quote } from "../json-writer";
import { Message } from "../message";
import { Reply } from "../reply";
import { readBody, readerFor } from "./decode";
import { Verdict } from "./hooks";
import { write } from "./write";
import { Writer } from "./writer";

/** Checks the input before `run` sees it, and writes what `run` returns. */
export class TypedHandler<In, Out> extends Handler {
  constructor(private readonly run: (input: In, message: Message) => Out) {
    super();
  }

  handle(message: Message): Reply {
    if (isReference<In>()) {
      if (idof<nonnull<In>>() === idof<Message>()) return this.answer(changetype<In>(message), message);
      else return this.check(message);
    } else {
      return this.check(message);
    }
  }

  private check(message: Message): Reply {
    const reader = readerFor(message);
    const input = readBody<In>(reader, message);
    return reader.fault === null ? this.answer(input, message) : refusal(message, reader.fault!, reader.status);
  }

  private answer(input: In, message: Message): Reply {
    const verdict = new Verdict();
    Verdict.current = verdict;
    if (isVoid<Out>()) {
      this.run(input, message);
      const other = conclude(verdict, message);
      return other !== null ? other : responseOf(verdict);
    } else {
      const output = this.run(input, message);
      const other = conclude(verdict, message);
      return other !== null ? other : carry<Out>(output, responseOf(verdict), message);
    }
  }
}

/** The reply that takes the place of the output, if any does. */
function conclude(verdict: Verdict, message: Message): Reply | null {
  Verdict.current = null;
  return verdict.refusal !== null ? refusal(message, verdict.refusal!, verdict.status) : verdict.reply;
}

function responseOf(verdict: Verdict): Reply {
  return verdict.response !== null ? verdict.response! : new Reply();
}

function carry<Out>(output: Out, reply: Reply, message: Message): Reply {
  if (!isReference<Out>()) {
    return asJson<Out>(output, reply, message);
  } else if (idof<nonnull<Out>>() === idof<Reply>()) {
    return changetype<usize>(output) === 0 ? reply : changetype<Reply>(output);
  } else if (isString<Out>() || idof<nonnull<Out>>() === idof<Uint8Array>()) {
    reply._body = toBytes<Out>(output);
    return labelled(reply, message, isString<Out>() ? "text/plain; charset=utf-8" : "application/octet-stream");
  } else {
    return asJson<Out>(output, reply, message);
  }
}

function asJson<Out>(output: Out, reply: Reply, message: Message): Reply {
  const writer = new Writer();
  write<Out>(writer, output);
  if (writer.fault !== null) return Reply.fail(writer.explain("the output"));
  reply._body = writer.bytes();
  return labelled(reply, message, "application/json");
}

/** The host would guess the type from the body, and might take the text "42" for JSON. XML channels convert it. */
function labelled(reply: Reply, message: Message, type: string): Reply {
  const request = message.http;
  if (request === null || request.format === "xml" || request.format === "soap") return reply;
  return reply.headers.has("content-type") ? reply : reply.withContentType(type);
}

/**
 * An error carries no status, so an HTTP client gets any but 400 as a reply in the shape of the host's own
 * errors. Where no client waits for a status it has to be a real error, or it would count as success.
 */
function refusal(message: Message, why: string, status: i32): Reply {
  const request = message.http;
  const isAwaited = request !== null && request.socket === null && !message.headers.has("ringfence-id");
  if (status === 400 || !isAwaited || request!.soap !== null) {
    return status < 500 ? Reply.invalid(why) : Reply.fail(why);
  }
  const body = `{"code":"${codeFor(status)}","message":${quote(why)},"cid":${quote(message.cid)}}`;
  return Reply.text(body).withStatus(status).withContentType("application/json");
}

function codeFor(status: i32): string {
  if (status === 401 || status === 403) return "denied";
  if (status === 404 || status === 410) return "not-found";
  if (status === 413) return "too-large";
  if (status === 429) return "rate-limited";
  return status < 500 ? "invalid" : status === 503 ? "busy" : status === 504 ? "timeout" : "failed";
}
