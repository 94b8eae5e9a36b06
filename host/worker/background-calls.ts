import { formatCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import { Answer, type Envelope, type Waiter } from "../protocol/envelope.js";
import { RingfenceError } from "../protocol/errors.js";
import { mailboxBytes } from "../protocol/limits.js";
import type { Callback, Started } from "../protocol/outcome.js";
import { quote } from "../protocol/text.js";
import { failedInBackground, sendOutcome } from "../routing/callback.js";
import type { Placement } from "../routing/control.js";
import { timedOut } from "../routing/switchboard.js";
import type { Agent, Post, Waiting } from "./agent.js";
import type { App } from "./run-queue.js";

/** For one app on one thread. */
const MAX_UNDERWAY = 4096;
/** Past this many, the oldest answer that nobody has waited for is dropped. */
const MAX_UNCLAIMED = 4096;
/** An outcome with a reply up to this size takes about as long to send as any other message. */
const SMALL_BYTES = 512;

const DROPPED = Answer.fail("busy", "the reply was dropped, as too many wait; wait for them sooner");
const DROPPED_FOR_CALLBACK = Answer.fail(
  "busy",
  "the reply was dropped, as too many wait for their callbacks; make fewer calls at once",
);

/** A call whose answer is kept for `wait`. */
class KeptCall implements Waiter {
  /** Set while a guest is waiting for it. */
  agent: Agent | undefined = undefined;
  claimant: Waiter | null = null;
  answer: Answer | null = null;

  constructor(
    readonly target: string,
    readonly settle: (answer: Answer) => void,
  ) {}
}

/** What one instance has started with `invokeAsync`. */
export class BackgroundCalls {
  private readonly kept = new Map<string, KeptCall>();
  /** The cids of the kept calls that have ended, oldest first. */
  private readonly ended = new Set<string>();
  private abandoned = false;

  constructor(
    private readonly placement: Placement,
    private readonly app: App,
    private readonly post: Post,
    private readonly warn: (text: string) => void,
  ) {}

  /** Hands `waiter` the answer to the call `cid`, or `timeout` at `deadline`. */
  static claim(calls: BackgroundCalls | null, cid: string, waiter: Waiting, deadline: number): void {
    const call = calls?.kept.get(cid);
    if (!calls || !call || call.claimant) {
      const why = "names no call to wait for; pass what invokeAsync returned, once, for a call without a callback";
      waiter.settle(Answer.fail("not-found", `cid: ${quote(cid)} ${why}`));
    } else if (call.answer) {
      waiter.settle(calls.take(cid));
    } else {
      calls.block(call, waiter, deadline);
    }
  }

  /** Returns the waiter to send `envelope` with. Throws `busy`. */
  open(envelope: Envelope, callback: Callback | null, isKept: boolean): Waiter {
    const { app, placement } = this;
    const { size, target, command } = envelope;
    if (app.backgroundCalls >= MAX_UNDERWAY || !this.fits(size)) {
      throw new RingfenceError("busy", "its app has too many calls in the background; wait for some to end");
    }
    app.backgroundCalls++;
    app.backgroundBytes += size;
    const close = (loss: string | null): void => {
      app.backgroundCalls--;
      app.backgroundBytes -= size;
      if (loss) this.warn(loss);
    };
    const cid = formatCid(envelope);
    if (callback) {
      const started: Started = { source: placement.path, target, command, cid, startedAt: Date.now() };
      const send = (answer: Answer): void =>
        sendOutcome(this.post.switchboard, placement.senderId, started, answer, callback, close);
      return { settle: (answer) => this.inTurn(answer, send) };
    }
    if (!isKept) return { settle: ({ error }) => close(error && failedInBackground(target, error)) };
    const call: KeptCall = new KeptCall(target, (answer) => {
      close(null);
      this.finish(cid, call, answer);
    });
    this.kept.set(cid, call);
    return call;
  }

  abandon(): void {
    this.abandoned = true;
    for (const cid of this.ended) this.take(cid);
  }

  /** Spelling out a reply costs far more than sending it did, so that is done on the app's own time. */
  private inTurn(given: Answer, send: (answer: Answer) => void): void {
    const { app } = this;
    const answer = sizeOf(given) <= SMALL_BYTES || this.fits(sizeOf(given)) ? given : DROPPED_FOR_CALLBACK;
    if (sizeOf(answer) <= SMALL_BYTES) {
      send(answer);
      return;
    }
    app.backgroundBytes += sizeOf(answer);
    const turn = (): number => {
      app.backgroundBytes -= sizeOf(answer);
      send(answer);
      return now();
    };
    this.post.queue.add({ app, queued: false, nextRunnable: null, turn });
  }

  private block(call: KeptCall, waiter: Waiting, deadline: number): void {
    const { calls } = this.post.switchboard;
    const settle = (answer: Answer): void => {
      call.agent = undefined;
      call.claimant = null;
      waiter.settle(call.answer ? answer : new Answer(timedOut(call.target), null));
    };
    const timer = calls.open({ settle }, deadline).id;
    call.agent = waiter.agent;
    call.claimant = { settle: (answer) => calls.settle(timer, answer) };
  }

  private finish(cid: string, call: KeptCall, answer: Answer): void {
    const fits = call.claimant !== null || this.fits(sizeOf(answer));
    call.answer = fits ? answer : DROPPED;
    this.app.backgroundBytes += sizeOf(call.answer);
    this.ended.add(cid);
    if (call.claimant) {
      call.claimant.settle(this.take(cid));
      return;
    }
    const { error } = call.answer;
    if (error)
      this.warn(`a call to ${call.target} that nobody was waiting for failed: ${error.code}: ${error.message}`);
    if (this.abandoned) this.take(cid);
    else if (this.ended.size > MAX_UNCLAIMED) this.take(this.ended.values().next().value as string);
  }

  private take(cid: string): Answer {
    const answer = this.kept.get(cid)?.answer as Answer;
    this.kept.delete(cid);
    this.ended.delete(cid);
    this.app.backgroundBytes -= sizeOf(answer);
    return answer;
  }

  private fits(bytes: number): boolean {
    return this.app.backgroundBytes + bytes <= mailboxBytes(this.placement.limits);
  }
}

function sizeOf({ body, headers, error }: Answer): number {
  return (body?.length ?? 0) + headers.length + (error?.message.length ?? 0);
}
