import { encodeBody, NO_BYTES } from "../protocol/bytes.js";
import { type Cid, formatCid, stampNewCid } from "../protocol/cid.js";
import { now } from "../protocol/clock.js";
import { Answer, Envelope, Kind, NO_CHAIN, type Waiter } from "../protocol/envelope.js";
import { RingfenceError, toError } from "../protocol/errors.js";
import { type HeadersInput, joinHeaders, packHeaders } from "../protocol/headers.js";
import { type Message, Reply } from "../protocol/message.js";
import type { Callback } from "../protocol/outcome.js";
import { checkCommand, PUBLISH_PATH, resolvePath } from "../protocol/path.js";
import { type Delivery, publishHeaders } from "../protocol/publish.js";
import { failedInBackground, sendOutcome } from "../routing/callback.js";
import { denied, isContact, isGrantee } from "../routing/contacts.js";
import type { Endpoint } from "../routing/routes.js";
import type { Switchboard } from "../routing/switchboard.js";
import type { Logs } from "./logs.js";
import type { Pump } from "./pump.js";
import type { Service } from "./service.js";

/** A sender with no more offers than this outstanding is taken to be waiting for them. */
const MAX_PATIENT_OFFERS = 64;

export interface SendOptions {
  readonly headers?: HeadersInput;
  /** Gives up sooner than the target's own `timeoutMs`. */
  readonly timeoutMs?: number;
  /** The message that this one is sent for. Its cid and deadline are carried onward. */
  readonly within?: Message | null;
}

/** What built-ins may set besides. */
export interface Sending extends SendOptions {
  /** In place of a new cid, or that of `within`. */
  readonly cid?: Cid;
  /** Headers that are already packed. They go after `headers`. */
  readonly packedHeaders?: Uint8Array;
  /** Whose contacts are checked, if not the sender's. */
  readonly rights?: Service;
}

const NO_OPTIONS: Sending = {};

/**
 * The four verbs, for senders on the main thread. Each checks the path, the command and the
 * sender's contacts. `call`, `callEndpoint`, `authorize` and `address` throw what the rest reject with.
 */
export class Post {
  isClosed = false;

  constructor(
    private readonly switchboard: Switchboard,
    private readonly pump: Pump,
    private readonly logs: Logs,
  ) {}

  /** Resolves a path as `sender` typed it, and returns it if the sender may send there. */
  authorize(sender: Service, typed: string, field = "target"): string {
    const { routes } = this.switchboard;
    // Only a well-formed path ever has a route.
    const path = routes.has(typed) ? typed : resolvePath(typed, sender.app.path, field);
    const { principal } = sender;
    if (principal.trusted || isContact(principal, path) || isGrantee(principal, routes.get(path))) return path;
    throw toError(denied(principal, path));
  }

  address(from: Service, target: string, command: string, body: unknown, options = NO_OPTIONS): Envelope {
    if (this.isClosed) throw new RingfenceError("stopped", "the host is closed");
    const path = this.authorize(options.rights ?? from, target);
    const headers = joinHeaders(packHeaders(options.headers), options.packedHeaders ?? NO_BYTES);
    const envelope = new Envelope(path, checkCommand(command), encodeBody(body), headers);
    const within = options.within?.envelope;
    const cid = options.cid ?? within;
    envelope.stamp(from.id, from.path, cid ?? envelope);
    if (cid === undefined) stampNewCid(envelope);
    if (within?.kind === Kind.invoke) {
      envelope.deadline = within.deadline;
      envelope.chain = within.chain;
    }
    if (options.timeoutMs !== undefined) envelope.deadline = Math.min(envelope.deadline, now() + options.timeoutMs);
    return envelope;
  }

  /**
   * Invokes with no promise in between. `waiter` is settled once, perhaps before this returns, and
   * must not throw. It may be settled while a ring is being read, so it must not run others' code.
   */
  call(envelope: Envelope, waiter: Waiter): void {
    this.callLater(envelope, waiter);
    this.pump.sent();
  }

  /** As `call`, for one of a batch: it does not leave this thread until the pump is told. */
  callLater(envelope: Envelope, waiter: Waiter, route = this.switchboard.routes.get(envelope.target)): void {
    const fault = this.switchboard.invoke(envelope, route, waiter, now());
    if (fault !== null) waiter.settle(new Answer(fault, null));
  }

  /** As `call`, to one of the endpoints at the envelope's target. */
  callEndpoint(envelope: Envelope, endpoint: Endpoint, waiter: Waiter): void {
    this.callLater(envelope, waiter, { endpoints: [endpoint], grantees: [] });
    this.pump.sent();
  }

  invoke(from: Service, target: string, command: string, body?: unknown, options?: Sending): Promise<Reply> {
    return new Promise((resolve, reject) => {
      this.call(this.address(from, target, command, body, options), new PromisedReply(resolve, reject));
    });
  }

  /** Resolves to the number of listeners, once each has accepted the event. */
  event(from: Service, target: string, command: string, body?: unknown, options?: Sending): Promise<number> {
    return new Promise((resolve, reject) => {
      const { switchboard } = this;
      const envelope = this.address(from, target, command, body, options);
      const route = switchboard.routes.get(envelope.target);
      if (route === undefined) return resolve(0);
      if (switchboard.hasRoom(route, envelope.size, 0)) {
        switchboard.emit(envelope, route);
        resolve(route.endpoints.length);
      } else {
        const settle = ({ error }: Answer): void => {
          from.offers--;
          if (error) reject(toError(error));
          else resolve(route.endpoints.length);
        };
        envelope.patient = ++from.offers <= MAX_PATIENT_OFFERS;
        const fault = switchboard.offer(envelope, route, { settle }, now());
        if (fault) settle(new Answer(fault, null));
      }
      this.pump.sent();
    });
  }

  /** Resolves to the call's own cid. Without a callback, only a failure is heard of, in the log. */
  async invokeAsync(
    from: Service,
    target: string,
    command: string,
    body?: unknown,
    options: Sending & { readonly callback?: Callback } = NO_OPTIONS,
  ): Promise<string> {
    const { switchboard, logs } = this;
    const callback = options.callback && {
      target: this.authorize(options.rights ?? from, options.callback.target, "callback.target"),
      command: checkCommand(options.callback.command, "callback.command"),
    };
    const envelope = this.address(from, target, command, body, { ...options, within: null });
    const started = {
      source: from.path,
      target: envelope.target,
      command,
      cid: formatCid(envelope),
      startedAt: Date.now(),
    };
    const warn = (text: string | null): void => {
      if (text) logs.write("warn", from.path, text, started.cid);
    };
    const settle = (answer: Answer): void => {
      const { error } = answer;
      if (callback && !this.isClosed) sendOutcome(switchboard, from.id, started, answer, callback, warn);
      else if (error) warn(failedInBackground(started.target, error));
      this.pump.sent();
    };
    this.call(envelope, { settle });
    return started.cid;
  }

  /** Resolves to the message's id, once it is on disk. */
  publish(
    from: Service,
    target: string,
    command: string,
    body?: unknown,
    options: Sending & Delivery = NO_OPTIONS,
  ): Promise<string> {
    return new Promise((resolve, reject) => {
      const envelope = this.address(from, target, command, body, options);
      envelope.headers = publishHeaders(envelope.target, options, envelope.headers);
      envelope.target = PUBLISH_PATH;
      envelope.chain = NO_CHAIN;
      this.call(envelope, new PromisedReply((reply) => resolve(reply.text()), reject));
    });
  }
}

class PromisedReply implements Waiter {
  constructor(
    private readonly resolve: (reply: Reply) => void,
    private readonly reject: (error: RingfenceError) => void,
  ) {}

  settle(answer: Answer): void {
    if (answer.error === null) this.resolve(new Reply(answer));
    else this.reject(toError(answer.error));
  }
}
