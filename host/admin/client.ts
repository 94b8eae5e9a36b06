import { Agent, type IncomingMessage, request } from "node:http";
import { resolve } from "node:path";
import { encodeBody } from "../protocol/bytes.js";
import { ERROR_CODES, RingfenceError } from "../protocol/errors.js";
import { type HeadersInput, packHeaders, unpackHeaders } from "../protocol/headers.js";
import type { LogEntry, LogLevel } from "../protocol/log.js";
import { Reply } from "../protocol/message.js";
import type { Callback } from "../protocol/outcome.js";
import type { Delivery } from "../protocol/publish.js";
import { type ControlRecord, controlFile, probe, readControlFile } from "./control-file.js";
import {
  decodeHeaders,
  encodeHeaders,
  type Gap,
  HEADERS_HEADER,
  type HeardLine,
  LOOPBACK,
  MAX_HEAD_BYTES,
  type Verb,
} from "./wire.js";

export { checkFolderIsFree } from "./control-file.js";
export type { Gap } from "./wire.js";

export interface CallOptions {
  readonly headers?: HeadersInput;
  readonly timeoutMs?: number;
}

export interface InvokeOptions extends CallOptions {
  /** With false, what a `spawn` mounts does not return at the next start. */
  readonly persist?: boolean;
}

export interface LogQuery {
  /** A path, or a `/a/**` subtree. */
  readonly service?: string;
  readonly cid?: string;
  /** The least level shown. */
  readonly level?: LogLevel;
  /** How many of the recent lines come first. */
  readonly lines?: number;
  readonly follow?: boolean;
}

export interface HeardMessage extends Omit<HeardLine, "base64"> {
  readonly body: Uint8Array;
}

/** Ends when the host closes or `close` is called, and throws `stopped` if the host dies. */
export interface Stream<Item> extends AsyncIterable<Item | Gap> {
  close(): void;
}

/** Finds the host that is running on a data folder. Throws `not-found` if none is. */
export async function connect(data = ".ringfence"): Promise<ControlClient> {
  const folder = resolve(data);
  const record = readControlFile(controlFile(folder));
  const state = record && (await probe(record));
  if (record && state === "live") return new ControlClient(record);
  if (state === "silent") {
    throw new RingfenceError(
      "timeout",
      `the host on ${folder} does not answer; see whether pid ${record?.pid} is paused`,
    );
  }
  const fix = 'start one with "ringfence up", or name its data folder with --data';
  throw new RingfenceError("not-found", `no host is running on ${folder}; ${fix}`);
}

/** The verbs of a `Host`, over its control API. An idle client does not keep its process alive. */
export class ControlClient {
  private readonly agent = new Agent({ keepAlive: true, timeout: 4000 });

  constructor(private readonly record: ControlRecord) {}

  async invoke(target: string, command: string, body?: unknown, options?: InvokeOptions): Promise<Reply> {
    const response = await this.send("invoke", target, command, body, options);
    const bytes = await readAll(response);
    return Reply.of(response.statusCode === 204 ? undefined : bytes, decodeHeaders(response.headers[HEADERS_HEADER]));
  }

  /** Resolves to how many listeners there were. */
  async event(target: string, command: string, body?: unknown, options?: CallOptions): Promise<number> {
    return (await readJson(await this.send("event", target, command, body, options))).listeners;
  }

  /** Resolves to the call's cid. */
  async invokeAsync(
    target: string,
    command: string,
    body?: unknown,
    { callback, ...options }: CallOptions & { readonly callback?: Callback } = {},
  ): Promise<string> {
    const flat = { ...options, callbackTarget: callback?.target, callbackCommand: callback?.command };
    return (await readJson(await this.send("invokeAsync", target, command, body, flat))).cid;
  }

  /** Resolves to the message's id. */
  async publish(target: string, command: string, body?: unknown, options?: CallOptions & Delivery): Promise<string> {
    return (await readJson(await this.send("publish", target, command, body, options))).id;
  }

  /** Resolves once the host is listening at `path`. An invoke that comes here is answered with a bare ok. */
  async listen(path: string, { count }: { readonly count?: number } = {}): Promise<Stream<HeardMessage>> {
    return streamOf(await this.exchange("GET", "listen", { path, count }), ({ base64, ...message }: HeardLine) => ({
      ...message,
      body: Buffer.from(base64, "base64"),
    }));
  }

  async logs(query: LogQuery = {}): Promise<Stream<LogEntry>> {
    return streamOf(await this.exchange("GET", "logs", query), (entry: LogEntry) => entry);
  }

  /** Ends its connections, streams included. */
  close(): void {
    this.agent.destroy();
  }

  private send(verb: Verb, target: string, command: string, body: unknown, options: CallOptions = {}) {
    const { headers, ...query } = options;
    const own = headers && { [HEADERS_HEADER]: encodeHeaders(unpackHeaders(packHeaders(headers))) };
    return this.exchange("POST", verb, { target, command, ...query }, encodeBody(body), own);
  }

  private async exchange(method: string, route: string, query: object, body?: Uint8Array, own?: object) {
    const { port, token } = this.record;
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    const path = `/v1/${route}?${new URLSearchParams(given)}`;
    const headers = { authorization: `Bearer ${token}`, ...own };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(
        { host: LOOPBACK, port, method, path, headers, agent: this.agent, maxHeaderSize: MAX_HEAD_BYTES },
        resolve,
      )
        .on("error", (error) => reject(lost(error)))
        .end(body);
    });
    if ((response.statusCode as number) < 300) return response;
    const { code, message } = await readJson(response).catch(() => ({}));
    if (ERROR_CODES.includes(code)) throw new RingfenceError(code, message);
    throw new RingfenceError("failed", `the host refused the request with HTTP status ${response.statusCode}`);
  }
}

function streamOf<Line, Item>(response: IncomingMessage, convert: (line: Line) => Item): Stream<Item> {
  let isClosed = false;
  // The iterator reports it, however late it is started.
  response.on("error", () => {});
  return {
    close() {
      isClosed = true;
      response.destroy();
    },
    async *[Symbol.asyncIterator]() {
      let partial = "";
      try {
        for await (const chunk of response.setEncoding("utf8")) {
          const lines: string[] = chunk.split("\n");
          lines[0] = partial + lines[0];
          partial = lines.pop() as string;
          for (const line of lines.map((text) => JSON.parse(text))) yield "dropped" in line ? line : convert(line);
        }
      } catch (error) {
        if (!isClosed) throw lost(error);
      }
    },
  };
}

async function readAll(response: IncomingMessage): Promise<Buffer> {
  try {
    return Buffer.concat(await response.toArray());
  } catch (error) {
    throw lost(error);
  }
}

async function readJson(response: IncomingMessage) {
  return JSON.parse((await readAll(response)).toString());
}

function lost(cause: unknown): RingfenceError {
  return new RingfenceError("stopped", `the host went away (${(cause as Error).message})`, { cause });
}
