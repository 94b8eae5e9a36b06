import { Answer, type Envelope, type Waiter } from "../protocol/envelope.js";
import type { Connection } from "./connection.js";
import type { Member } from "./member.js";
import { checkNote, type Note, type Question } from "./notes.js";
import { Stream, type StreamEnds } from "./stream.js";
import * as wire from "./wire.js";

const SMALL_REPLY_BYTES = 4096;

/** Hears what comes over sessions. What `call` or `note` throws ends the session. */
export interface SessionHandler {
  opened(session: Session): void;
  call(session: Session, record: wire.CallRecord): void;
  note(session: Session, note: Exclude<Note, { kind: "ready" }>): void;
  closed(session: Session): void;
}

/**
 * One conversation with another host. All that either knows of the other's paths and senders lasts
 * as long as the session, so a new one starts clean however much the last has missed.
 */
export class Session implements StreamEnds {
  readonly stream = new Stream(this);
  isOpen = true;
  /** The other host has told all its paths. */
  isReady = false;
  /** Each is called once, when there may be room to send or the session has closed. */
  readonly waitingForRoom = new Set<() => void>();
  private readonly pending = new Map<number, Waiter>();
  /** Notes that wait for room, in order, by what they are about. */
  private readonly deferred = new Map<unknown, Uint8Array>();
  private lastId = 0;

  constructor(
    readonly member: Member,
    readonly epoch: number,
    private readonly connection: Connection,
    private readonly subject: string,
    private readonly handler: SessionHandler,
  ) {}

  /** Calls that have not been answered. The other host answers each by its deadline. */
  get load(): number {
    return this.pending.size;
  }

  get maxPayloadBytes(): number {
    return this.connection.maxPayloadBytes;
  }

  call(envelope: Envelope, receiver: number, chain: readonly number[], waiter: Waiter): void {
    this.stream.write(wire.writeCall({ id: this.expect(waiter), receiver, chain, envelope }), envelope.body);
  }

  answer(id: number, answer: Answer): void {
    if (!this.isOpen) return;
    const size = answer.body?.length ?? 0;
    let fitted = answer;
    if (size > wire.MAX_BODY_BYTES) {
      fitted = Answer.fail(
        "too-large",
        `the reply is ${size} bytes, and ${wire.MAX_BODY_BYTES} can pass between hosts`,
      );
    } else if (size > SMALL_REPLY_BYTES && this.stream.isFlooded) {
      fitted = Answer.fail(
        "busy",
        "the call succeeded, but too many replies wait for the network; ask for fewer at once",
      );
    }
    this.stream.write(...wire.writeAnswer(id, fitted));
  }

  tell(note: Note): void {
    this.stream.write(wire.writeNote(JSON.stringify(note)));
  }

  /**
   * As `tell`, but it waits its turn for room, and meanwhile gives way to a later note on the same
   * `topic`. So a guest that changes its routes without end cannot crowd out the calls.
   */
  tellInTurn(topic: unknown, note: Uint8Array): void {
    if (this.deferred.size === 0 && this.stream.hasRoom) {
      this.stream.write(note);
    } else {
      this.deferred.set(topic, note);
      this.waitingForRoom.add(this.tellDeferred);
    }
  }

  /** It follows all that was told before. Never rejects. */
  ask(question: Question): Promise<Answer> {
    return new Promise((settle) => {
      const id = this.expect({ settle });
      this.tellInTurn(id, wire.writeNote(JSON.stringify({ kind: "question", id, question } satisfies Note)));
    });
  }

  /** `why` completes "the host so-and-so ...". */
  close(why: string): void {
    this.isOpen = false;
    this.handler.closed(this);
    const lost = Answer.fail(
      "stopped",
      `the host ${this.member.name} ${why}; the message may or may not have been handled`,
    );
    for (const waiter of this.pending.values()) waiter.settle(lost);
    this.pending.clear();
    this.drained();
  }

  transmit(segment: Buffer, flags: number, offset: number, received: number): void {
    if (!this.isOpen) return;
    wire.writeSegmentHead(segment, { from: this.connection.hostId, flags, epoch: this.epoch, offset, received });
    this.connection.publish(this.subject, segment);
  }

  record(bytes: Buffer, isOwned: boolean): void {
    const type = bytes[0];
    if (type === wire.Type.answer) {
      const [id, answer] = wire.readAnswer(bytes, isOwned);
      const waiter = this.pending.get(id);
      this.pending.delete(id);
      waiter?.settle(answer);
    } else if (type === wire.Type.invoke || type === wire.Type.event) {
      this.handler.call(this, wire.readCall(bytes, isOwned));
    } else if (type === wire.Type.note) {
      const note = checkNote(wire.readNote(bytes));
      if (note.kind === "ready") this.isReady = true;
      else this.handler.note(this, note);
    } else {
      throw new wire.Malformed(`there is no record of type ${type}`);
    }
  }

  /** One that has to wait again goes to the back, so they take turns. */
  drained(): void {
    for (const resume of this.waitingForRoom) {
      if (this.isOpen && !this.stream.hasRoom) return;
      this.waitingForRoom.delete(resume);
      resume();
    }
  }

  private readonly tellDeferred = (): void => {
    for (const note of this.deferred.values()) this.stream.write(note);
    this.deferred.clear();
  };

  private expect(waiter: Waiter): number {
    do this.lastId = (this.lastId + 1) & 0x3fffffff;
    while (this.pending.has(this.lastId));
    this.pending.set(this.lastId, waiter);
    return this.lastId;
  }
}
