import type { Envelope } from "../protocol/envelope.js";
import { RingfenceError } from "../protocol/errors.js";
import { Message } from "../protocol/message.js";
import type { Listening, Subscription } from "./subscription.js";

/** A message from an iterator. An invoke that has no answer when the loop moves on gets a bare ok. */
export class PulledMessage extends Message {
  readonly #settle: (outcome: unknown) => void;

  /** @internal */
  constructor(envelope: Envelope, settle: (outcome: unknown) => void) {
    super(envelope);
    this.#settle = settle;
  }

  /** Answers as a handler's return value would. Only the first answer counts. */
  reply(body?: unknown): void {
    this.#settle(body);
  }

  /** Answers with the code `failed`. */
  fail(why: string): void {
    // biome-ignore lint/suspicious/noThenProperty: unlike a rejected promise, this troubles nobody if it comes too late
    this.#settle({ then: (_: unknown, reject: (error: Error) => void) => reject(new RingfenceError("failed", why)) });
  }
}

/** A subscription to read with `for await`. Leaving the loop closes it. */
export interface MessageStream extends Subscription, AsyncIterableIterator<PulledMessage> {}

/** Takes one message at a time from its desk, so that a slow loop fills the mailbox and nothing else. */
export class PulledMessages implements MessageStream {
  private readonly listening: Listening;
  private readonly arrived: PulledMessage[] = [];
  private readonly readers: ((result: IteratorResult<PulledMessage>) => void)[] = [];
  private current: PulledMessage | undefined;
  private closed = false;
  private readonly reportUnread: Listening["onClose"];

  constructor(listen: (handler: (message: Message) => unknown) => Listening) {
    this.listening = listen(
      ({ envelope }) => new Promise((settle) => this.arrive(new PulledMessage(envelope, settle))),
    );
    this.listening.isPulled = true;
    this.reportUnread = this.listening.onClose;
    // Events that were accepted can still be read; the invokes among what is left have failed.
    this.listening.onClose = (unhandled) => {
      this.closed = true;
      const events = this.arrived.splice(0).filter((message) => !message.envelope.isAwaited);
      for (const event of [...events, ...unhandled.map((envelope) => new PulledMessage(envelope, () => {}))])
        this.arrive(event);
      for (const reader of this.readers.splice(0)) reader({ done: true, value: undefined });
      // An event that was read just now has yet to be marked as finished.
      if (this.current?.envelope.isAwaited !== true) setImmediate(() => this.listening.desk.abandon());
    };
  }

  get path(): string {
    return this.listening.path;
  }

  close(): void {
    this.listening.close();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<PulledMessage>> {
    this.current?.reply();
    this.current = this.arrived.shift();
    if (this.current) return Promise.resolve({ done: false, value: this.handOver(this.current) });
    if (this.closed) return Promise.resolve({ done: true, value: undefined });
    return new Promise((resolve) => this.readers.push(resolve));
  }

  async return(): Promise<IteratorResult<PulledMessage>> {
    this.current?.reply();
    this.close();
    this.reportUnread(this.arrived.splice(0).map(({ envelope }) => envelope));
    // Whatever was answered just now is on its way; the rest never will be.
    setImmediate(() => this.listening.desk.abandon());
    return { done: true, value: undefined };
  }

  private arrive(message: PulledMessage): void {
    const reader = this.readers.shift();
    if (reader) reader({ done: false, value: this.handOver(message) });
    else this.arrived.push(message);
  }

  private handOver(message: PulledMessage): PulledMessage {
    this.current = message;
    if (!message.envelope.isAwaited) message.reply();
    return message;
  }
}
