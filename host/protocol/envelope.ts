import { encodeText, NO_BYTES } from "./bytes.js";
import type { Cid } from "./cid.js";
import type { ErrorCode, Fault } from "./errors.js";

/** What a sender expects back. */
export const Kind = {
  /** Nothing: the sender saw room in the mailbox, so the event is already accepted. */
  event: 1,
  /** An event that may not fit. The answer says whether the mailbox took it. */
  offer: 2,
  /** The handler's answer. */
  invoke: 3,
} as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

/** How a call ended: an error, a body, or neither, which is a bare ok. */
export class Answer {
  constructor(
    readonly error: Fault | null,
    readonly body: Uint8Array | null,
    readonly headers: Uint8Array = NO_BYTES,
  ) {}

  static readonly OK = new Answer(null, null);

  static fail(code: ErrorCode, message: string): Answer {
    return new Answer({ code, message }, null);
  }

  static text(text: string): Answer {
    return new Answer(null, encodeText(text));
  }
}

/** Whoever awaits a call. It is settled exactly once, perhaps before the send has returned. */
export interface Waiter {
  settle(answer: Answer): void;
}

/** The way back to the thread that a message came from. */
export interface Origin {
  readonly thread: number;
  answer(call: number, answer: Answer): void;
}

export const NO_CHAIN: readonly number[] = [];

/** One message on its way to one seat. */
export class Envelope implements Cid {
  kind: Kind = Kind.invoke;
  /** The sender sends nothing more until this is answered, so a full mailbox may keep it waiting. */
  patient = false;
  senderId = 0;
  sender = "";
  cidHigh = 0;
  cidLow = 0;
  /** When the sender stops waiting. */
  deadline = Number.POSITIVE_INFINITY;
  /** The seats whose instances are waiting, in a row, for this message's answer. */
  chain = NO_CHAIN;
  seat = 0;
  /** The id under which the sender's thread awaits the answer. */
  call = 0;
  /** Set on the receiving thread. */
  origin: Origin | null = null;
  /** The next in the queue that holds this one. */
  next: Envelope | null = null;

  constructor(
    public target: string,
    readonly command: string,
    public body: Uint8Array,
    public headers: Uint8Array,
  ) {}

  get size(): number {
    return this.body.length + this.headers.length;
  }

  /** Whether its sender is waiting to hear of it. */
  get isAwaited(): boolean {
    return this.kind !== Kind.event;
  }

  stamp(senderId: number, sender: string, cid: Cid): void {
    this.senderId = senderId;
    this.sender = sender;
    this.cidHigh = cid.cidHigh;
    this.cidLow = cid.cidLow;
  }

  /** The same message, for another listener. */
  duplicate(): Envelope {
    const twin = new Envelope(this.target, this.command, this.body, this.headers);
    twin.patient = this.patient;
    twin.stamp(this.senderId, this.sender, this);
    twin.deadline = this.deadline;
    twin.chain = this.chain;
    return twin;
  }

  /** Tells the sender how it went, unless the sender expects nothing. */
  answer(answer: Answer): void {
    if (this.isAwaited) this.origin?.answer(this.call, answer);
  }
}
