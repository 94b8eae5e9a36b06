import { MessagePort } from "node:worker_threads";
import type { Broker } from "../broker/broker.js";
import type { Handler } from "../broker/desk.js";
import { pendingAt } from "../broker/listing.js";
import { RingfenceError } from "../protocol/errors.js";
import type { Reply } from "../protocol/message.js";
import { WASM_PATH } from "../protocol/path.js";
import type { Context } from "../services/built-in.js";
import type { LoadedApp } from "../services/wasm/load.js";
import {
  ASYNC_KEYS,
  CALL_KEYS,
  type CallOptions,
  type InvokeAsyncOptions,
  type MessageObject,
  PUBLISH_KEYS,
  type PublishOptions,
  readCallOptions,
} from "./call-options.js";
import { type MessageStream, PulledMessages } from "./message-stream.js";
import { listenOnPort } from "./port-listener.js";
import { encodeSpec, type Spec } from "./specs.js";
import { Listening, type ListenOptions, type Subscription } from "./subscription.js";

/** A running host, as its embedder sees it. Every failure is a `RingfenceError`. */
export class Host {
  readonly #context: Context;
  readonly #broker: Broker;
  readonly #listenings = new Set<Listening>();
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(context: Context) {
    this.#context = context;
    this.#broker = context.broker;
  }

  /** @internal For the CLI and the dashboard, which are part of the host. */
  static contextOf(host: Host): Context {
    return host.#context;
  }

  /** Where the HTTP channels are served, once one exists. */
  get url(): string | undefined {
    return this.#context.url;
  }

  /** Calls the service at `target`, else its earliest listener. A body is a string, bytes, or anything else as JSON. */
  invoke(target: string, command: string, body?: unknown, options?: CallOptions): Promise<Reply>;
  invoke(message: MessageObject, options?: CallOptions): Promise<Reply>;
  invoke(
    target: string | MessageObject,
    command?: string | CallOptions,
    body?: unknown,
    options?: CallOptions,
  ): Promise<Reply> {
    if (isMessageObject(target)) return this.invoke(...spread(target), command as CallOptions);
    const { post, registry } = this.#broker;
    try {
      return post.invoke(registry.host, target, command as string, body, this.#options(options, CALL_KEYS));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Sends to every listener on `target`, and resolves to how many there were. None is no error. */
  event(target: string, command: string, body?: unknown, options?: CallOptions): Promise<number>;
  event(message: MessageObject, options?: CallOptions): Promise<number>;
  event(
    target: string | MessageObject,
    command?: string | CallOptions,
    body?: unknown,
    options?: CallOptions,
  ): Promise<number> {
    if (isMessageObject(target)) return this.event(...spread(target), command as CallOptions);
    const { post, registry } = this.#broker;
    try {
      return post.event(registry.host, target, command as string, body, this.#options(options, CALL_KEYS));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Starts an invoke and resolves to its cid at once. */
  async invokeAsync(target: string, command: string, body?: unknown, options?: InvokeAsyncOptions): Promise<string> {
    const { post, registry } = this.#broker;
    return post.invokeAsync(registry.host, target, command, body, this.#options(options, ASYNC_KEYS));
  }

  /** Stores a message for at-least-once delivery, and resolves to its id once it is on disk. */
  async publish(target: string, command: string, body?: unknown, options?: PublishOptions): Promise<string> {
    const { post, registry } = this.#broker;
    return post.publish(registry.host, target, command, body, this.#options(options, PUBLISH_KEYS));
  }

  /** Host code as a service: what `handler` returns or throws answers an invoke. It takes effect at once. */
  listen(path: string, handler: Handler | MessagePort, options?: ListenOptions): Subscription;
  listen(path: string, options?: Omit<ListenOptions, "concurrency">): MessageStream;
  listen(path: string, form?: Handler | MessagePort | ListenOptions, options: ListenOptions = {}): Subscription {
    if (this.#closing) throw closed();
    const listen = (handler: Handler, given = options): Listening =>
      new Listening(this.#broker, path, handler, given, this.#listenings);
    if (typeof form === "function") return listen(form);
    if (form instanceof MessagePort) return listenOnPort(form, options?.concurrency !== undefined, listen);
    if (form === undefined || typeof form === "object") {
      return new PulledMessages((handler) => listen(handler, { ...form, concurrency: 1 }));
    }
    throw new RingfenceError("invalid", "handler: expected a function or a MessagePort; leave it out for an iterator");
  }

  /** Starts a guest, and resolves to its path once it is up. */
  async spawn(spec: Spec): Promise<string> {
    const target = spec && Object.hasOwn(spec, "script") ? "/services/scripting" : WASM_PATH;
    return (await this.invoke(target, "spawn", encodeSpec(spec))).text();
  }

  /** Stops a service and its descendants. */
  async stop(path: string): Promise<void> {
    await this.invoke(WASM_PATH, "stop", { path });
  }

  /** Brings up all of an app or none of it, from a manifest's file or from an object. */
  async load(manifest: string | URL | object): Promise<LoadedApp> {
    const isFile = typeof manifest === "string" || manifest instanceof URL;
    return (await this.invoke(WASM_PATH, "load", encodeSpec(isFile ? { file: manifest } : { manifest }))).json();
  }

  /** Lets messages in flight finish, for `drainMs` at most, then ends everything, so that the process can exit. */
  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  #options(options: unknown, keys: readonly string[]): (InvokeAsyncOptions & PublishOptions) | undefined {
    const { current } = this.#broker.desks;
    // While it drains, a listener may still need others to finish its message.
    if (this.#closing && ![...this.#listenings].some(({ desk, isPulled }) => desk.handling > 0 && !isPulled))
      throw closed();
    if (options !== undefined) return readCallOptions(options, keys, current);
    return current === null ? undefined : { within: current };
  }

  async #shutDown(): Promise<void> {
    const context = this.#context;
    const broker = this.#broker;
    const isIdle = ({ desk, isPulled }: Listening): boolean => isPulled || pendingAt(desk.endpoint, broker.gauges) <= 0;
    const quiesced = context.quiesce();
    await broker.drain(context.settings.drainMs, () => !context.isBusy && [...this.#listenings].every(isIdle));
    for (const listening of this.#listenings) {
      listening.close();
      listening.desk.abandon();
    }
    await Promise.all([broker.close(), context.admission.close(), quiesced]);
    await context.close();
  }
}

function isMessageObject(target: unknown): target is MessageObject {
  return typeof target === "object" && target !== null;
}

function spread({ target, command, ...fields }: MessageObject): [string, string, unknown] {
  return [String(target), command, fields];
}

function closed(): RingfenceError {
  return new RingfenceError("stopped", "the host is closed; create another");
}
