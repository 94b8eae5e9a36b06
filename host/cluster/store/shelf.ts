import { JetStreamApiCodes, type MsgRequest, type StreamState } from "@nats-io/jetstream";
import { headers, type MsgHdrs } from "@nats-io/transport-node";
import { RingfenceError } from "../../protocol/errors.js";
import { hasCode, type Link } from "./link.js";

const LABEL_HEADER = "Ringfence-Label";
/** Room for the headers of a write other than its label, a message id among them. */
const HEADER_BYTES = 320;
/** What servers answer when asked to delete a message that is not there. */
const ALREADY_GONE = [10_043, 10_057];

/** One message of a stream, without its payload. */
export interface Entry<Label> {
  /** Without the stream's prefix. */
  readonly subject: string;
  readonly sequence: number;
  readonly label: Label;
}

export interface Item<Label> extends Entry<Label> {
  readonly payload: Uint8Array;
}

/** One stream. Each of its messages has a label, which is a little JSON that a scan reads without the payload. */
export class Shelf {
  constructor(
    readonly link: Link,
    readonly stream: string,
    readonly prefix: string,
  ) {}

  /** The largest payload that the server takes with this label. */
  room(label: object): number {
    return Math.max(0, this.link.connection.maxPayloadBytes - HEADER_BYTES - encodeLabel(label).length);
  }

  /** Within the duplicate window, a second write with the same `once` stores nothing and gives the first's sequence. */
  async put(subject: string, label: object, payload?: Uint8Array, once?: string, expected?: number) {
    const options = { headers: headers(), msgID: once, expect: { lastSubjectSequence: expected }, retries: 1 };
    options.headers.set(LABEL_HEADER, encodeLabel(label));
    const { seq, duplicate } = await this.link.write((_, client) =>
      client.publish(this.prefix + subject, payload, options),
    );
    return { sequence: seq, isDuplicate: duplicate };
  }

  /**
   * Compare-and-set: resolves to the new sequence, or to 0 if the subject's last is not `expected`.
   * Before 2.9.21, a replicated stream lets two writes pass that check together (nats-server issue 4320).
   * They would share a message id, and the duplicate window stops the second.
   */
  async swap(subject: string, expected: number, label: object, payload?: Uint8Array): Promise<number> {
    try {
      const isRacy = expected > 0 && this.link.connection.nats.info?.version.startsWith("2.9.") !== false;
      const once = isRacy ? `after-${expected}` : undefined;
      const { sequence, isDuplicate } = await this.put(subject, label, payload, once, expected);
      return isDuplicate ? 0 : sequence;
    } catch (error) {
      if (hasCode(error, JetStreamApiCodes.StreamWrongLastSequence, 10_158, 10_164)) return 0;
      throw error;
    }
  }

  at<Label>(sequence: number): Promise<Item<Label> | undefined> {
    return this.get({ seq: sequence });
  }

  /** Only for a subject that holds one message: nats-server 2.9 finds none once the newest of several has gone. */
  last<Label>(subject: string): Promise<Item<Label> | undefined> {
    return this.get({ last_by_subj: this.prefix + subject });
  }

  /** The first that matches `filter`, if there is one, and whose sequence is above `after`. */
  next<Label>(filter: string | null, after: number): Promise<Item<Label> | undefined> {
    return this.get({ seq: after + 1, next_by_subj: filter === null ? ">" : this.prefix + filter } as MsgRequest);
  }

  /** Of several that remove one message, exactly one is told true. */
  async remove(sequence: number): Promise<boolean> {
    try {
      return await this.link.write(({ streams }) => streams.deleteMessage(this.stream, sequence, false));
    } catch (error) {
      if (hasCode(error, ...ALREADY_GONE) && !(await this.at(sequence))) return false;
      throw error;
    }
  }

  /** How many messages each subject that matches `filter` has. */
  async counts(filter: string): Promise<Map<string, number>> {
    const counts = Object.entries((await this.state(filter)).subjects ?? {});
    return new Map(counts.map(([subject, count]) => [subject.slice(this.prefix.length), count]));
  }

  /** How many messages match `filter`, and the stream's last sequence. */
  async measure(filter: string): Promise<{ count: number; end: number }> {
    const { subjects = {}, last_seq: end } = await this.state(filter);
    return { count: Object.values(subjects).reduce((sum, count) => sum + count, 0), end };
  }

  private async state(filter: string): Promise<StreamState> {
    const request = { subjects_filter: this.prefix + filter };
    return (await this.link.read(({ streams }) => streams.info(this.stream, request))).state;
  }

  private async get<Label>(request: MsgRequest): Promise<Item<Label> | undefined> {
    const found = await this.link.read(({ streams }) => streams.getMessage(this.stream, request));
    if (found === null) return undefined;
    return { ...this.entry<Label>(found.subject, found.seq, found.header), payload: found.data };
  }

  entry<Label>(subject: string, sequence: number, found: MsgHdrs | undefined): Entry<Label> {
    try {
      const label = JSON.parse(Buffer.from(found?.get(LABEL_HEADER) ?? "", "base64").toString());
      return { subject: subject.slice(this.prefix.length), sequence, label };
    } catch {
      const what = `message ${sequence} of the NATS stream ${this.stream} was not written by Ringfence`;
      throw new RingfenceError("failed", `${what}; remove it, and let only hosts publish to "${this.prefix}>"`);
    }
  }
}

/** The server finds its own headers by searching all header text, where a path such as /Nats-Rollup must not show. */
function encodeLabel(label: object): string {
  return Buffer.from(JSON.stringify(label)).toString("base64");
}
