import { NO_RIGHTS, type Registry } from "../broker/registry.js";
import type { Service } from "../broker/service.js";
import { type Envelope, Kind, NO_CHAIN, type Waiter } from "../protocol/envelope.js";
import type { Chains } from "./chains.js";
import type { SenderCard } from "./notes.js";
import type { Copy } from "./relay.js";
import type { Session } from "./session.js";

/** Sends messages to other hosts, each of which is told once who a sender is. Contacts are checked before this. */
export class Dispatch {
  /** The senders that each host knows, with the contacts that they had then: a reload gives them new ones. */
  private readonly introduced = new Map<Session, Map<number, readonly string[]>>();

  constructor(
    private readonly registry: Registry,
    private readonly chains: Chains,
  ) {}

  send(envelope: Envelope, { session, receiver }: Copy, waiter: Waiter): void {
    const sender = this.registry.sender(envelope.senderId);
    const { contacts } = sender?.principal ?? NO_RIGHTS;
    let known = this.introduced.get(session);
    if (known === undefined) {
      known = new Map();
      this.introduced.set(session, known);
    }
    if (known.get(envelope.senderId) !== contacts) {
      known.set(envelope.senderId, contacts);
      session.tell({ kind: "sender", card: cardOf(envelope, sender) });
    }
    const chain = envelope.kind === Kind.invoke ? this.chains.toWire(envelope.chain) : NO_CHAIN;
    session.call(envelope, receiver.id, chain, waiter);
  }

  /** Tells the other hosts which senders have stopped. */
  tidy(): void {
    for (const [session, known] of this.introduced) {
      for (const sender of known.keys()) {
        if (!this.registry.sender(sender) && known.delete(sender)) session.tell({ kind: "gone", sender });
      }
    }
  }

  forget(session: Session): void {
    this.introduced.delete(session);
  }
}

/** An event may outlive its sender, and then goes without any rights. */
function cardOf({ senderId: id, sender: path }: Envelope, sender: Service | undefined): SenderCard {
  if (sender === undefined) return { id, path, appName: path, appPath: path, contacts: [], limits: NO_RIGHTS.limits };
  const { app, principal, limits } = sender;
  const contacts = principal.trusted ? ["/**"] : [principal.path, ...principal.contacts];
  return { id, path: sender.path, appName: app.name, appPath: app.path, contacts, limits };
}
