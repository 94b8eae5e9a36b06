import { now } from "../protocol/clock.js";
import { Answer, type Envelope, Kind } from "../protocol/envelope.js";

/** Room past the limit for senders that can hold only one place each: paused ones, and newcomers. */
const SINGLE_PLACES = 16_384;
/** A sender with nothing waiting gets a message of this size in, however many bytes the others hold. */
const NEWCOMER_BYTES = 4096;
/** A sweep visits every message, so sweeps take no more than one part in this many of the thread's time. */
const SWEEP_REST = 20;

/** One sender's messages, oldest first. */
class Lane {
  first: Envelope | null = null;
  last: Envelope | null = null;
  count = 0;
  bytes = 0;
  /** Offers in this lane whose senders have not been told yet that they are in. */
  readonly parked: Envelope[] = [];
  /** The lanes that hold messages form a circle. */
  following: Lane = this;

  constructor(readonly senderId: number) {}
}

/**
 * The messages waiting for one seat. Each sender has a lane and the lanes take turns, so a flood
 * delays its own sender and nobody else.
 *
 * Once the mailbox is full, a sender still gets in while it holds less than an equal share. Past
 * that, a sender that is waiting anyway stays paused, and any other is refused with `busy`.
 */
export class Mailbox {
  count = 0;
  private bytes = 0;
  private readonly lanes = new Map<number, Lane>();
  /** The lane before the one whose turn it is, or null if the mailbox is empty. */
  private cursor: Lane | null = null;
  /** The last lane to run empty. It stays in the map, so one steady sender allocates nothing. */
  private spare: Lane | null = null;
  /** The lane that was last put to, while it is in the map. */
  private latest: Lane | null = null;
  private earliestDeadline = Number.POSITIVE_INFINITY;
  private nextSweep = 0;

  /** `discarded` hears of each message that was put in but will never be taken. */
  constructor(
    public limit: number,
    public byteLimit: number,
    private readonly discarded: (envelope: Envelope) => void,
  ) {}

  put(envelope: Envelope): void {
    if (envelope.kind === Kind.offer && isExpired(envelope, now())) {
      this.discarded(envelope);
      return;
    }
    const size = envelope.size;
    const hasRoom = envelope.kind === Kind.event || this.hasRoom(size);
    if (!hasRoom && Math.max(this.earliestDeadline, this.nextSweep) <= now()) this.dropExpired();
    const known = this.latest?.senderId === envelope.senderId ? this.latest : this.lanes.get(envelope.senderId);
    const admitted = hasRoom || this.hasRoom(size) || this.isUnderShare(known, size);
    if (!hasRoom && !((admitted || envelope.patient) && this.canStretch(envelope, known))) {
      const why = `the mailbox of ${envelope.target} is full; send more slowly, or raise its limits.mailbox`;
      this.refuse(envelope, Answer.fail("busy", why));
      return;
    }
    const lane = known ?? this.openLane(envelope.senderId);
    this.latest = lane;
    this.append(lane, envelope);
    if (envelope.kind === Kind.offer) {
      if (admitted) accept(envelope);
      else lane.parked.push(envelope);
    }
    if (envelope.kind !== Kind.event && envelope.deadline < this.earliestDeadline) {
      this.earliestDeadline = envelope.deadline;
    }
  }

  /** The next message whose sender has not given up by `time`. */
  take(time: number): Envelope | null {
    while (this.cursor !== null) {
      const lane = this.cursor.following;
      const envelope = this.shift(lane);
      if (lane.first === null) this.closeLane(lane);
      else this.cursor = lane;
      const expired = isExpired(envelope, time);
      if (envelope.kind === Kind.offer) {
        lane.parked.shift();
        if (!expired) accept(envelope);
      }
      if (lane.parked.length > 0) this.unpark(lane, time);
      if (!expired) return envelope;
      this.discarded(envelope);
    }
    return null;
  }

  /** Removes the messages that `test` picks, answers them, and returns how many there were. */
  evict(test: (envelope: Envelope) => boolean, answer: Answer | null): number {
    const evicted: Envelope[] = [];
    const lanes = [...this.lanes.values()].filter((lane) => lane.first !== null);
    this.cursor = null;
    for (const lane of lanes) {
      const held = Array.from({ length: lane.count }, () => this.shift(lane));
      lane.parked.length = 0;
      for (const envelope of held) {
        if (test(envelope)) {
          evicted.push(envelope);
          continue;
        }
        this.append(lane, envelope);
        if (envelope.kind === Kind.offer) lane.parked.push(envelope);
      }
      if (lane.first === null) this.forgetLane(lane);
    }
    for (const envelope of evicted) this.refuse(envelope, answer);
    return evicted.length;
  }

  private refuse(envelope: Envelope, answer: Answer | null): void {
    this.discarded(envelope);
    if (answer) envelope.answer(answer);
  }

  private hasRoom(size: number): boolean {
    return this.count < this.limit && this.bytes + size <= this.byteLimit;
  }

  private isUnderShare(lane: Lane | undefined, size: number): boolean {
    if (!lane?.first) return true;
    const senders = this.lanes.size - (this.spare ? 1 : 0);
    return lane.count < this.limit / senders && lane.bytes + size <= this.byteLimit / senders;
  }

  /** The hard bound. A sender with nothing waiting may go further, so that others cannot shut it out. */
  private canStretch(envelope: Envelope, lane: Lane | undefined): boolean {
    const factor = lane?.first ? 2 : 3;
    if (!lane?.first && envelope.size <= NEWCOMER_BYTES) return this.count < factor * this.limit + 2 * SINGLE_PLACES;
    const most = factor * this.limit + (envelope.patient ? SINGLE_PLACES : 0);
    return this.count < most && this.bytes + envelope.size <= factor * this.byteLimit;
  }

  /** Lets the lane's oldest parked offer in, once the lane is down to half its share: waking a sender is slow. */
  private unpark(lane: Lane, time: number): void {
    const senders = this.lanes.size - (this.spare ? 1 : 0);
    const ahead = lane.count - lane.parked.length;
    if (ahead >= this.limit / senders / 2 || lane.bytes > this.byteLimit / senders) return;
    if (!isExpired(lane.parked[0], time)) accept(lane.parked.shift() as Envelope);
  }

  /** Their senders have already been told `timeout` by their own threads. */
  private dropExpired(): void {
    const time = now();
    this.earliestDeadline = Number.POSITIVE_INFINITY;
    this.evict((envelope) => {
      if (isExpired(envelope, time)) return true;
      if (envelope.kind !== Kind.event) this.earliestDeadline = Math.min(this.earliestDeadline, envelope.deadline);
      return false;
    }, null);
    this.nextSweep = time + SWEEP_REST * (now() - time);
  }

  private openLane(senderId: number): Lane {
    const lane = new Lane(senderId);
    this.lanes.set(senderId, lane);
    return lane;
  }

  private forgetLane(lane: Lane): void {
    this.lanes.delete(lane.senderId);
    if (this.latest === lane) this.latest = null;
  }

  private closeLane(lane: Lane): void {
    if (lane.following === lane) this.cursor = null;
    else (this.cursor as Lane).following = lane.following;
    if (this.spare !== null) this.forgetLane(this.spare);
    this.spare = lane;
  }

  private append(lane: Lane, envelope: Envelope): void {
    if (lane.last !== null) {
      lane.last.next = envelope;
    } else {
      lane.first = envelope;
      if (this.spare === lane) this.spare = null;
      // The lane joins the circle as the last to get a turn.
      lane.following = this.cursor === null ? lane : this.cursor.following;
      if (this.cursor !== null) this.cursor.following = lane;
      this.cursor = lane;
    }
    lane.last = envelope;
    lane.count++;
    lane.bytes += envelope.size;
    this.count++;
    this.bytes += envelope.size;
  }

  private shift(lane: Lane): Envelope {
    const envelope = lane.first as Envelope;
    lane.first = envelope.next;
    if (lane.first === null) lane.last = null;
    envelope.next = null;
    lane.count--;
    lane.bytes -= envelope.size;
    this.count--;
    this.bytes -= envelope.size;
    return envelope;
  }
}

/** From here on the offer is an event like any other: it has no deadline and is never dropped. */
function accept(offer: Envelope): void {
  offer.answer(Answer.OK);
  offer.kind = Kind.event;
}

function isExpired(envelope: Envelope, time: number): boolean {
  return envelope.kind !== Kind.event && envelope.deadline <= time;
}
